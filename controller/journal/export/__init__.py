"""What `firmsun export` makes of the journal: a run folder, and beside it what the owner and the operators need."""

from controller.journal.export.folder import write_export
from controller.journal.export.journalled import journalled_run, overwritten_steps

__all__ = ["journalled_run", "overwritten_steps", "write_export"]

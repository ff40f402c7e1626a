"""What `firmsun export` makes of the journal: a run, and what the operators' limits cost."""

from controller.journal.export.run import journalled_run

__all__ = ["journalled_run"]

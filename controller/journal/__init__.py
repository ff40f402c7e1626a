"""The journal: one SQLite file in the state folder with all that must outlive a restart."""

from controller.journal.database import journal_path
from controller.journal.offline import active_orders, back_up, import_history, store
from controller.journal.writer import Journal

__all__ = ["Journal", "active_orders", "back_up", "import_history", "journal_path", "store"]

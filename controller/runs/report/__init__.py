"""Self-contained HTML reports."""

from pathlib import Path
from typing import Any

from controller.runs.run import Run


def write_report(run: Run, summary: dict[str, Any], path: Path) -> None:
    """The report of one run."""

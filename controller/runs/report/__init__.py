"""Self-contained HTML reports: `page` builds any of them, and `write_report` is that of one run."""

from controller.runs.report.one_run import write_report

__all__ = ["write_report"]

"""What the reports and the status page share: styles, chart scripts, and the data of a day's chart.

`uplot/` holds uPlot 1.6.32 by Leon Sorokin, unchanged, under its MIT licence.
"""

from pathlib import Path

_FOLDER = Path(__file__).parent


def script(own: Path) -> str:
    """The shared scripts, then a page's own."""
    licence = f"/* uPlot\n{_joined('uplot/LICENSE')}*/\n"
    return licence + _joined("uplot/uPlot.iife.min.js", "charts.js", "timeline.js", own)


def style(own: Path) -> str:
    return _joined("uplot/uPlot.min.css", "style.css", own)


def _joined(*files: Path | str) -> str:
    return "\n".join((_FOLDER / file).read_text(encoding="utf-8") for file in files)

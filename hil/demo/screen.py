"""The day so far, drawn on a terminal."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
from rich.console import Console
from rich.text import Text

from controller.series import Floats, Series
from controller.status.model import Verdict
from hil.case import Case
from hil.demo.story import Story

_BLOCKS, _ASCII_BLOCKS = " ▁▂▃▄▅▆▇█", " ___===##"
_LEVEL_STYLES = {"good": "green", "warning": "yellow", "bad": "red"}
_MARGIN = 22  # the columns left of the charts
_LINES_AROUND = 16  # all but the three tall charts


def draw(case: Case, story: Story, verdict: Verdict, events: Sequence[str], console: Console) -> Text:
    columns = min(max(console.width - _MARGIN - 1, 24), 96)
    height = min(max((console.height - _LINES_AROUND) // 3, 1), 5)
    blocks = _ASCII_BLOCKS if console.options.ascii_only else _BLOCKS
    edges_s = np.linspace(case.start_s, case.end_s, columns + 1).astype(np.int64)
    past = int(edges_s[1:].searchsorted(story.now_s)) + 1
    steps, rated_mw = story.steps, case.site.generation_mw
    starts_s, durations_s = [step.time.timestamp() for step in steps], [step.duration_s for step in steps]

    def measured(name: str) -> Floats:
        values = np.array([getattr(step, name) for step in steps], np.float64)
        return Series.of(starts_s, durations_s, values).mean_over(edges_s, coverage=0)

    def latest(name: str) -> float:
        return (getattr(steps[-1], name) if steps else None) or 0.0

    periods_s = sorted(story.sold_mw)
    sold = Series.of(periods_s, case.calendar.period_s, [story.sold_mw[start_s] for start_s in periods_s])
    battery_mw = latest("battery_mw")
    doing = "rests" if abs(battery_mw) < 0.05 else f"{'gives' if battery_mw > 0 else 'takes'} {abs(battery_mw):.1f} MW"
    charts = (
        ([f"Sun       {latest('pv_available_mw'):z5.1f} MW"], measured("pv_available_mw") / rated_mw, "yellow", height),
        ([f"Sold      {latest('committed_mw'):z5.1f} MW"], sold.mean_over(edges_s, 0) / rated_mw, "blue", height),
        ([f"Delivered {latest('grid_mw'):z5.1f} MW"], measured("grid_mw") / rated_mw, "green", height),
        ([f"Battery   {latest('soc_pct'):z5.0f} %", f"  {doing}"], measured("soc_pct") / 100, "magenta", 2),
    )

    text = Text(no_wrap=True, overflow="crop")
    now = datetime.fromtimestamp(min(story.now_s, case.end_s - 1), case.calendar.zone)
    text.append(f"{now:%d %B, %H:%M}".ljust(_MARGIN), "bold")
    text.append(f"{verdict.headline}\n", _LEVEL_STYLES.get(verdict.level, ""))
    for labels, shares, colour, rows in charts:
        for label, line in zip([""] * (rows - len(labels)) + labels, _strip(shares, rows, blocks), strict=True):
            text.append(f"{label:{_MARGIN}}").append(line[:past], colour).append(f"{line[past:]}\n", f"dim {colour}")
    hours = "".join(f"{hour:02}:00".ljust((hour + 6) * columns // 24 - hour * columns // 24) for hour in (0, 6, 12, 18))
    text.append(f"{'':{_MARGIN}}{hours}\n", "dim")
    return text.append("\n" + "\n".join(events))


def _strip(shares: Floats, rows: int, blocks: str) -> list[str]:
    """A bar chart of values from 0 to 1, top line first."""
    eighths = np.round(np.nan_to_num(shares) * rows * 8).astype(int)
    return ["".join(blocks[level] for level in np.clip(eighths - 8 * row, 0, 8)) for row in reversed(range(rows))]


def hourly_line(story: Story, since_s: int) -> str:
    """The means since then, for output that is not a terminal."""
    steps = [step for step in story.steps if step.time.timestamp() >= since_s]

    def mean(name: str) -> float:
        values = [getattr(step, name) or 0.0 for step in steps]
        return float(np.average(values, weights=[step.duration_s for step in steps]))

    powers = (
        f"sun {mean('pv_available_mw'):z3.1f}  sold {mean('committed_mw'):z3.1f}  delivered {mean('grid_mw'):z3.1f} MW"
    )
    return f"{'#' * round(2 * mean('pv_available_mw')):20} {powers}  battery {steps[-1].soc_pct or 0:3.0f} %"

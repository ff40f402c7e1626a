"""The fleet as text: live on a terminal, or once."""

import asyncio
from collections import Counter
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size
from rich.console import Console
from rich.live import Live
from rich.text import Text

from controller.display.text import counted
from controller.remote.fleet.sites import STATES, Fleet, Row
from controller.times import DAY_S, HOUR_S

_COLOURS = dict.fromkeys(STATES[:4], "red") | dict.fromkeys(STATES[4:], "yellow") | {"ok": "green"}
_REFRESH_S = 1.0
_LINES_AROUND = 5  # the counts, a blank line, the header, the footer, and the broker's trouble


def table(rows: Sequence[Row], most: int | None = None) -> Text:
    counts = Counter(row.state for row in rows)
    text = Text(counted(len(rows), "site"), no_wrap=True, overflow="ellipsis")
    for state in filter(counts.get, STATES):
        text.append(f"   {counts[state]} {state}", _COLOURS[state])
    shown = rows[:most]
    width = max([4, *(cell_len(row.site) for row in shown)])
    text.append(f"\n\n{'Site':{width}}  {'State':10}  Grid MW  Sold MW  SOC %  Alarms     Age  Note", "bold")
    for row in shown:
        text.append(f"\n{set_cell_size(row.site, width)}  ").append(f"{row.state:10}", _COLOURS[row.state])
        numbers = f"{_number(row.grid_mw, 2):>7}  {_number(row.committed_mw, 2):>7}  {_number(row.soc_pct, 0):>5}"
        text.append(f"  {numbers}  {row.alarms:>6}  {_age(row.age_s):>6}  {row.note}".rstrip())
    if len(shown) < len(rows):
        text.append(f"\n{len(rows) - len(shown)} more, none worse: --once lists them all", "dim")
    return text


async def show_live(fleet: Fleet, console: Console) -> None:
    """Until it is cancelled. It draws only what fits the screen, so its cost hardly grows with the fleet."""
    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(fleet.follow())
        with Live(console=console, screen=True, auto_refresh=False, redirect_stdout=False) as live:
            while True:
                text = table(fleet.rows(), max(console.height - _LINES_AROUND, 1))
                if fleet.trouble:
                    text = Text.assemble((f"OUT OF DATE: {fleet.trouble}\n", "bold red"), text, no_wrap=True)
                live.update(text, refresh=True)
                await asyncio.sleep(_REFRESH_S)


def _number(value: float | None, decimals: int) -> str:
    return "-" if value is None else f"{value:z.{decimals}f}"


def _age(age_s: int | None) -> str:
    if age_s is None:
        return "-"
    for unit_s, unit in ((DAY_S, "d"), (HOUR_S, "h"), (60, "min")):
        if age_s >= unit_s * 1.5:
            return f"{age_s / unit_s:.0f} {unit}"
    return f"{age_s} s"

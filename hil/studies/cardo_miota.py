"""Cardo-Miota et al. (2019), tables I and II and figure 9: how often the battery saturates, by size and calendar."""

from itertools import product
from pathlib import Path
from statistics import mean

import pandas as pd

from hil.case import Case
from hil.sizing.findings import needed_mwh
from hil.sizing.runs import Bench, run_all
from hil.studies.settings import CARDO_MIOTA, settings_notes
from hil.studies.tables import Block, Figure, Table
from hil.sweep import Failure

CALENDARS = {"mibel-6": "Table I: six auctions", "mibel-8": "Table II: eight auctions"}
METHODS = {
    "hindsight clusters": {"control.strategy": "cardo-miota", "control.forecast": "clusters-hindsight"},
    "our clusters at the gate": {"control.strategy": "cardo-miota", "control.forecast": "clusters"},
    "firmsun": {"control.strategy": "firming", "control.forecast": "auto"},
}
TARGET_PCT = 1.0  # what the paper's conclusions call a very low rate

# Saturation in % of the year, by MWh. The columns are the sites and years A 16-18, G 16-18 and S 16-17.
PAPER = {
    "mibel-6": {
        5.0: (6.06, 5.23, 5.12, 7.32, 6.98, 7.93, 6.24, 5.86),
        7.5: (2.46, 1.90, 2.14, 3.47, 2.96, 3.98, 2.31, 1.87),
        10.0: (0.91, 0.73, 0.84, 1.51, 1.28, 1.90, 0.72, 0.64),
        12.5: (0.28, 0.23, 0.34, 0.68, 0.61, 0.83, 0.21, 0.24),
        15.0: (0.09, 0.07, 0.12, 0.26, 0.31, 0.36, 0.05, 0.12),
        17.5: (0.04, 0.03, 0.04, 0.12, 0.17, 0.14, 0.04, 0.05),
        20.0: (0.01, 0.01, 0.02, 0.04, 0.09, 0.06, 0.01, 0.02),
    },
    "mibel-8": {
        5.0: (2.81, 2.44, 2.60, 3.67, 3.33, 4.37, 4.20, 3.76),
        7.5: (0.88, 0.67, 0.95, 1.55, 1.28, 1.67, 1.44, 1.09),
        10.0: (0.25, 0.18, 0.33, 0.64, 0.59, 0.61, 0.43, 0.32),
        12.5: (0.08, 0.08, 0.13, 0.30, 0.31, 0.21, 0.10, 0.12),
        15.0: (0.02, 0.03, 0.03, 0.16, 0.16, 0.08, 0.02, 0.04),
        17.5: (0.00, 0.01, 0.01, 0.07, 0.06, 0.06, 0.02, 0.00),
        20.0: (0.00, 0.00, 0.01, 0.01, 0.02, 0.05, 0.01, 0.00),
    },
}
CAPACITIES_MWH = list(PAPER["mibel-6"])


def tables(
    case: Case, capacities_mwh: list[float], folder: Path, workers: int | None, scheduler: str | None
) -> list[Block]:
    runs = runs_table(case, capacities_mwh, folder, workers, scheduler)
    cells = "Saturation in %, and in brackets unfirmed energy in % and full cycles"
    needed = f"MWh for {TARGET_PCT:g} % saturation, by our interpolation, also of the paper's tables; a dash: outside"
    return [
        *notes(case),
        Figure("figure_9", "Figure 9: saturation by capacity", curves(runs), "Capacity, MWh", "%"),
        *(
            Table(f"table_{number}", f"{title}. {cells}", paper_table(runs, calendar))
            for number, (calendar, title) in enumerate(CALENDARS.items(), 1)
        ),
        Table("capacity_needed", needed, needed_table(runs)),
        Table("saturation", "Every run", runs.set_index(["calendar", "capacity_mwh", "method"])),
    ]


def notes(case: Case) -> list[str]:
    site, day_of = case.site, case.calendar.day_of
    plant = f"{site.generation_mw:g} MW with a {site.battery.power_mw:g} MW battery; the paper has 10 and 10"
    return [
        f"{day_of(case.start_s)} to {day_of(case.end_s - 1)}: {plant}",
        *settings_notes(site, CARDO_MIOTA),
        *(
            f"{method}: strategy {settings['control.strategy']}, forecast {settings['control.forecast']}"
            for method, settings in METHODS.items()
        ),
        "The first is the paper's method. The paper does not say how to foresee a day's cluster: that model is ours.",
        f"Calendars: {', '.join(CALENDARS)}. The hours of the eight auctions are assumed, evenly spaced.",
    ]


def runs_table(
    case: Case, capacities_mwh: list[float], folder: Path, workers: int | None, scheduler: str | None
) -> pd.DataFrame:
    cases = {
        (calendar, capacity_mwh, method): case.with_settings(
            {"market.calendar": calendar, "battery.capacity_mwh": capacity_mwh, **METHODS[method]}
        )
        for calendar, capacity_mwh, method in product(CALENDARS, capacities_mwh, METHODS)
    }
    figures, rows = ["hindsight", "saturation_pct", "unfirmed_pct", "equivalent_cycles"], []
    for variant, outcome in run_all(cases, Bench(), folder, workers, scheduler).items():
        if isinstance(outcome, Failure):
            raise outcome.error()
        rows.append([*variant, *(outcome.figures.get(name) for name in figures)])
    return pd.DataFrame(rows, columns=["calendar", "capacity_mwh", "method", *figures])


def paper_table(runs: pd.DataFrame, calendar: str) -> pd.DataFrame:
    runs = runs[runs["calendar"] == calendar]
    figures = runs[["saturation_pct", "unfirmed_pct", "equivalent_cycles"]].astype(float).to_numpy()
    cells = ["{:.2f} ({:.2f}, {:.0f})".format(*row) for row in figures]
    table = runs.assign(cell=cells).pivot(index="capacity_mwh", columns="method", values="cell")[list(METHODS)]
    ranges = {capacity_mwh: f"{min(row):.2f}-{max(row):.2f}" for capacity_mwh, row in PAPER[calendar].items()}
    table.insert(0, "paper", [ranges.get(capacity_mwh, "-") for capacity_mwh in table.index])
    return table.rename_axis(index="MWh", columns=None).sort_index(ascending=False)


def curves(runs: pd.DataFrame) -> pd.DataFrame:
    """The paper's curves are the mean of its sites."""
    names = runs["calendar"] + ", " + runs["method"]
    table = runs.assign(name=names).pivot(index="capacity_mwh", columns="name", values="saturation_pct")
    for calendar, paper in PAPER.items():
        table[f"{calendar}, paper"] = table.index.map({mwh: mean(row) for mwh, row in paper.items()})
    return table


def needed_table(runs: pd.DataFrame) -> pd.DataFrame:
    """The paper's main claim is that eight auctions need 25 to 50 % less capacity than six."""

    def needed(calendar: str, method: str) -> float:
        if method not in METHODS:
            return needed_mwh(list(PAPER[calendar]), [mean(row) for row in PAPER[calendar].values()], TARGET_PCT)
        curve = runs[(runs["calendar"] == calendar) & (runs["method"] == method)]
        return needed_mwh(curve["capacity_mwh"], curve["saturation_pct"], TARGET_PCT)

    methods = ["paper, mean of its sites", *METHODS]
    table = pd.DataFrame(
        {calendar: [needed(calendar, method) for method in methods] for calendar in CALENDARS}, methods
    )
    return table.rename_axis("method").assign(saving_pct=100 * (1 - table["mibel-8"] / table["mibel-6"]))

"""A run's figures, as `summary.json` holds them."""

from typing import Any

import numpy as np
import pandas as pd

from controller.config.plant import CYCLE_CAP_DAYS
from controller.methods import STRATEGIES
from controller.plant.ageing import CycleCount
from controller.plant.envelope import envelope_at
from controller.runs.caveats import caveats
from controller.runs.money import money_by_day, money_by_gate, money_figures
from controller.runs.periods import periods_table
from controller.runs.reserves import reserve_figures
from controller.runs.run import Run
from controller.series import Columns
from controller.strategy.planner import build
from controller.times import DAY_S, HOUR_S

_SATURATION_MW = 0.01
_CAP_TOLERANCE = 1.005
_TOTALS = (
    "pv_available_mwh",
    "curtailed_mwh",
    "curtailed_chosen_mwh",
    "curtailed_forced_mwh",
    "discharged_mwh",
    "delivered_mwh",
    "exported_mwh",
    "imported_mwh",
)


def summarise(run: Run, periods: pd.DataFrame | None = None) -> dict[str, Any]:
    """Plain JSON values. The money figures are present only if the run has prices."""
    periods = periods_table(run) if periods is None else periods
    totals = {name: periods[name].sum() for name in _TOTALS}
    imbalance_mwh = periods["imbalance_mwh"].abs().sum()
    figures = {
        "soc_start_pct": run.soc_start_pct,
        "days": periods["hours"].sum() / 24,
        **totals,
        "imbalance_mwh": imbalance_mwh,
        "saturation_pct": _share_pct(sum(_saturated_h(run, steps) for steps in run.pieces()), periods["hours"].sum()),
        "unfirmed_pct": _share_pct(imbalance_mwh + totals["curtailed_mwh"], totals["pv_available_mwh"]),
        **_ageing(run),
        **_cycles(run, periods),
        **(reserve_figures(_columns(run), run.market, run.reserve_offers) if run.reserve_offers else {}),
        **run.notes,
    }
    price_driven = bool(build(STRATEGIES[run.site.control.strategy], run.site).needs_prices)
    summary = {"hindsight": run.site.control.hindsight, "price_driven": price_driven, **_rounded(figures)}
    lists = {}
    if "wear_eur" in periods:
        summary |= _rounded(money_figures(run, periods))
        gates, days = money_by_gate(run, periods), money_by_day(run, periods)
        lists["money_by_gate"] = [{"gate": name, **_rounded(row, 2)} for name, row in gates.items()]
        lists["money_by_day"] = [{"day": str(day), **_rounded(row.to_dict(), 2)} for day, row in days.iterrows()]
    config = {"config": run.site.model_dump(mode="json")}
    return {**summary, "caveats": [" ".join(caveat) for caveat in caveats(summary | config)], **lists, **config}


def _columns(run: Run) -> Columns:
    return {name: run.steps[name].to_numpy() for name in run.steps.columns}


def _cycles(run: Run, periods: pd.DataFrame) -> dict[str, float]:
    """As a warranty counts them: the mean over each stretch of `CYCLE_CAP_DAYS`, or over a shorter run as a whole."""
    battery = run.site.battery
    if not battery.capacity_mwh or periods.empty:
        return {}
    ends_s = periods.index.to_numpy() + run.calendar.period_s
    span_s = min(ends_s[-1] - periods.index[0], CYCLE_CAP_DAYS * DAY_S)
    cycles = periods["discharged_mwh"] / battery.discharge_efficiency / battery.capacity_mwh
    in_span = cycles.set_axis(pd.to_datetime(ends_s, unit="s")).rolling(pd.Timedelta(seconds=span_s)).sum().to_numpy()
    whole = ends_s >= periods.index[0] + span_s
    per_day = in_span[whole] * DAY_S / span_s
    figures = {"peak_cycles_per_day": per_day.max()}
    if battery.max_cycles_per_day:
        over_s = ends_s[whole][per_day > battery.max_cycles_per_day * _CAP_TOLERANCE]
        figures["days_over_cycle_cap"] = len({run.calendar.day_of(end_s - 1) for end_s in over_s.tolist()})
    return figures


def _ageing(run: Run) -> dict[str, float]:
    battery = run.site.battery
    count = CycleCount().after([run.soc_start_pct], 0, battery.ageing)
    for steps in run.pieces():
        count = count.after_steps({name: steps[name].to_numpy() for name in steps.columns}, battery)
    return count.figures(battery.ageing)


def _saturated_h(run: Run, steps: pd.DataFrame) -> float:
    """The time when the battery could not give the commitment less the available PV."""
    envelope, hours = envelope_at(run.site), steps["duration_s"].to_numpy() / HOUR_S
    battery, devices_mw = envelope.battery, (steps["pv_mw"] + steps["battery_mw"]).fillna(0).to_numpy()
    before_mwh = run.step_before(steps, "soc_pct", run.soc_start_pct) * battery.capacity_mwh / 100
    most_out_mw = battery.all_power_for_mw(before_mwh - battery.floor_mwh, hours).clip(0, envelope.discharge_mw)
    most_in_mw = -battery.all_power_for_mw(before_mwh - battery.ceiling_mwh, hours).clip(-envelope.charge_mw, 0)
    lost_mw = devices_mw - envelope.connection.all_grid_mw(devices_mw)
    wanted_mw = (steps["committed_mw"] + lost_mw - steps["pv_available_mw"]).to_numpy()
    saturated = (wanted_mw > most_out_mw + _SATURATION_MW) | (wanted_mw < -most_in_mw - _SATURATION_MW)
    return float(hours[saturated].sum())


def _share_pct(part: float, whole: float) -> float:
    return 100 * part / max(whole, 1e-9)


def _rounded(figures: dict[Any, Any], digits: int = 4) -> dict[str, float | None]:
    """Counts stay whole numbers, and what has no value becomes None: strict JSON has no NaN."""
    return {
        name: value if isinstance(value, int) else round(float(value), digits) + 0.0 if np.isfinite(value) else None
        for name, value in figures.items()
    }

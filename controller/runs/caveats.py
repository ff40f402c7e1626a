"""What a result must say about itself, and about the data behind it."""

from collections.abc import Iterator, Mapping
from math import inf
from typing import Any

from controller.config.plant import CYCLE_CAP_DAYS


def caveats(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """What a reader must know before quoting the figures: a title, and a sentence or two."""
    yield from data_caveats(summary)
    yield from gap_caveats(summary)
    if known_mwh := summary.get("traded_at_known_price_mwh"):
        yield known_prices_caveat(f"{known_mwh:,.1f} MWh of intraday trades")
    if summary.get("in_band_mwh", 0) > 0.005 * summary.get("exported_mwh", inf):
        yield (
            "Right up to the export limit.",
            f"{summary['in_band_mwh']:,.1f} MWh were exported in the band that a real plant's control loop keeps under "
            "the limit. It would store that energy or sell it at another time. Tuning narrows the band.",
        )
    yield from reserve_caveats(summary)
    if summary.get("days_over_cycle_cap"):
        cap = summary["config"]["battery"]["max_cycles_per_day"]
        yield (
            "Over the warranty's cap.",
            f"The battery reached {summary['peak_cycles_per_day']:.2f} cycles a day, as a mean over up to "
            f"{CYCLE_CAP_DAYS} days. The cap is {cap:g}.",
        )


def reserve_caveats(summary: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    if (hours := summary.get("usual_activation_hours", 0)) >= 1:
        yield (
            "Reserves were not activated.",
            f"For {_duration(hours)} there is no frequency or no aFRR setpoint, so the losses and wear of the usual "
            "activation are charged instead. A backtest takes them with --frequency FILE and --activation FILE.",
        )
    if hours := summary.get("reserve_unpriced_hours"):
        yield "Reserve prices are missing.", f"For {_duration(hours)} a product has no price, and wins nothing."
    if (unheld_pct := summary.get("reserve_unheld_pct", 0)) >= 0.05:
        yield (
            "Reserves were not always held in full.",
            f"Power or energy was short for {unheld_pct:.1f} % of their time: after a long activation, or under an "
            "outage, a fault or an order. No penalty is charged.",
        )


def gap_caveats(notes: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """For a plant's record."""
    if hours := notes.get("unrecorded_hours"):
        yield (
            "Gaps in the record.",
            f"The controller was not running for {_duration(hours)}. What was sold for that time counts, and so does "
            "what the meter's counter shows of it.",
        )
    if hours := notes.get("unmeasured_hours"):
        yield (
            "Delivery that is not known.",
            f"For {_duration(hours)} there is neither a reading nor a counter. What was sold for that time, "
            f"{notes['unmeasured_sold_mwh']:z,.3f} MWh, counts as not delivered: check it against the invoice.",
        )


def _duration(hours: float) -> str:
    return f"{hours:,.1f} h" if hours >= 2 else f"{hours * 60:.0f} min" if hours * 60 >= 2 else f"{hours * 3600:.0f} s"


def known_prices_caveat(trades: str) -> tuple[str, str]:
    return (
        "Traded at known prices.",
        f"{trades} are valued at a day-ahead price that was already published when they were made. No market offers "
        "that, so it flatters the money. In a backtest, give each auction its prices with --auction-prices "
        "GATE=FILE, and continuous trading with --intraday-prices.",
    )


def data_caveats(notes: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Each as a title and a text, from a case's notes or a run's summary."""
    if not notes.get("typical_year"):
        return []
    found = [
        (
            "A typical year.",
            "The PV is modelled or typical. On dates that its file does not hold, sunshine and prices are unrelated, "
            "though real sunny days are cheap, and each further year may repeat weather that the forecasts have seen.",
        )
    ]
    if notes["pv_row_min"] >= 30:
        rows = "Hourly" if notes["pv_row_min"] == 60 else f"{notes['pv_row_min']:g}-minute"
        found.append((f"{rows} data hides clouds.", "That flatters firming: a real plant's battery works harder."))
    if not notes["forecast_runs"]:
        found.append(("There is no weather forecast.", "A plant that has one can bid better than these runs do."))
    return found

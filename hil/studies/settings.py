"""A paper's settings: they replace the site file's, `--set` replaces them, and each study prints what came of that."""

import json
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from controller.config import Site

Settings = Mapping[str, object]

# In every paper, each bid is accepted at the market's price, and the battery charges from the plant alone.
PRICE_TAKER: Settings = {
    "market.min_sell_price_eur_mwh": -9999,
    "market.max_buy_price_eur_mwh": 9999,
    "market.spread_eur_mwh": 0,
    "market.premium_eur_mwh": 0,
    "market.imbalance_pricing": "dual",
    "site.grid_charging": False,
}
CARDO_MIOTA: Settings = {"control.step_s": 120, "battery.soc_ref_pct": 50, "battery.wear_eur_mwh": 0, **PRICE_TAKER}
CARRIERE: Settings = {
    "control.forecast": "analogs",
    "control.price_forecast": "svr",
    "battery.wear_eur_mwh": 40,  # their 200 EUR/kWh, over the 5,000 full cycles of our Wöhler curve
    "control.carriere.risk_pct": 50,
    "control.step_s": 300,  # the battery holds one power for a whole period, so shorter steps only take longer
    **PRICE_TAKER,
}
CARRIERE_2018: Settings = {"market.calendar": "day-ahead", **CARRIERE}  # it names no period; its market traded hours


def paper_first(paper: Settings, assignments: Iterable[str] | None) -> list[str]:
    """For `load_site`, in which the later assignment wins."""
    return [*(f"{key}={json.dumps(value)}" for key, value in paper.items()), *(assignments or ())]


def settings_notes(site: "Site", paper: Settings) -> list[str]:
    used = {key: attrgetter(key)(site) for key in paper}
    changed = [key for key in paper if used[key] != paper[key]]
    kept = ", ".join(f"{key}={_shown(used[key])}" for key in paper if key not in changed)
    changes = (f"{key}={_shown(used[key])}, not {_shown(paper[key])}" for key in changed)
    return [f"Settings: {kept}", *(f"Changed from the paper's experiment: {change}" for change in changes)]


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)

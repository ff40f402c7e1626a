"""Whether the pool's awards can be right."""

from collections.abc import Sequence

import numpy as np

from controller.config import Site
from controller.errors import InputError
from controller.market.reserves.offers import Award
from controller.market.reserves.rules import PRODUCTS
from controller.plant.envelope import envelope_at
from controller.plant.headroom import Headroom, headroom_for
from controller.times import DAY_S, iso
from controller.trading.reserves import ReserveBook

_AHEAD_DAYS, _BACK_DAYS = 14, 1
_ROUNDING = 1e-6


def check_awards(site: Site, book: ReserveBook, awards: Sequence[Award], now_s: float) -> None:
    """Raises InputError. A pool may award what was not offered, as far as the plant's ratings can hold it."""
    if not site.reserves:
        raise InputError("the site has no [reserves]")
    given_mw: dict[tuple[str, int], float] = {}
    for award in awards:
        if (award.product, award.start_s) in given_mw:
            raise InputError(f"{_block(award)} is listed twice")
        given_mw[award.product, award.start_s] = award.mw
    for award in awards:
        offered_mw = sum(step.offered_mw for step in book.steps(award.product, award.start_s))
        if fault := _fault(site, award, offered_mw, now_s):
            raise InputError(f"{_block(award)}: {fault}")
        if award.mw and not offered_mw:
            won_mw = {each: sum(step.awarded_mw or 0 for step in book.steps(each, award.start_s)) for each in PRODUCTS}
            _check_fit(site, award, [given_mw.get((each, award.start_s), mw) for each, mw in won_mw.items()])


def _block(award: Award) -> str:
    return f"{award.product} from {iso(award.start_s)}"


def _fault(site: Site, award: Award, offered_mw: float, now_s: float) -> str | None:
    rules = site.reserve_rules
    if not now_s - _BACK_DAYS * DAY_S <= award.start_s <= now_s + _AHEAD_DAYS * DAY_S:
        return f"it is more than {_BACK_DAYS} day ago or {_AHEAD_DAYS} days ahead"
    if (start_s := rules.block_s(award.start_s)[0]) != award.start_s:
        return f"no block starts then: the one before starts at {iso(start_s)}"
    if not offered_mw and award.product not in (site.reserves.products if site.reserves else ()):
        return "it is not in reserves.products"
    if abs(award.mw - round(award.mw / rules.lot_mw) * rules.lot_mw) > _ROUNDING:
        return f"{award.mw:g} MW is no multiple of {rules.lot_mw:g} MW"
    if offered_mw and award.mw > offered_mw + _ROUNDING:
        return f"{award.mw:g} MW is more than the {offered_mw:g} MW that were offered"
    if award.mw and award.price_eur_mw_h is None and (not offered_mw or rules[award.product].paid == "marginal"):
        return "price_eur_mw_h is missing"
    return None


def _check_fit(site: Site, award: Award, held_mw: list[float]) -> None:
    needed, hard = Headroom(*headroom_for(site, np.array(held_mw))), envelope_at(site)
    for what, unit, wanted, most in (
        ("upwards", "MW", needed.up_mw, min(hard.discharge_mw, hard.export_mw)),
        ("downwards", "MW", needed.down_mw, min(hard.charge_mw, hard.import_mw)),
        ("of storage", "MWh", needed.up_mwh + needed.down_mwh, hard.battery.ceiling_mwh - hard.battery.floor_mwh),
    ):
        if wanted > most + _ROUNDING:
            raise InputError(
                f"{_block(award)}: the block would need {wanted:.4g} {unit} {what}, and the plant has {most:.4g}"
            )

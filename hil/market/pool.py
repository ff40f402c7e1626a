"""The reserve pool: it clears offers against the marginal prices, and activates what they won."""

from collections.abc import Sequence
from dataclasses import replace
from math import inf

import numpy as np

from controller.errors import InputError
from controller.knowledge import MarketKind
from controller.market.reserves.offers import (
    ACTIVATED_AFRR,
    ACTIVATED_FCR,
    UNHELD,
    Award,
    ReserveOffer,
    answered,
    at_times,
    award_series,
    held_of,
    held_table_mw,
    price_kind,
)
from controller.market.reserves.rules import PRODUCTS, ReserveGate
from controller.plant.envelope import envelope_at
from controller.series import EMPTY, Floats, Ints, Series
from controller.times import HOUR_S, QUARTER_S
from hil.case import Case

_UNDELIVERED_MW = 0.01


class Pool:
    def __init__(self, case: Case) -> None:
        """Raises InputError for a product that has no prices."""
        rules = case.site.reserve_rules
        self.offers: list[ReserveOffer] = []  # each with its answer
        self.unheld_s: list[tuple[int, int]] = []  # the start and length of each step that lacked headroom
        self._case, self._rules = case, rules
        self.closed_until_s = case.start_s
        self._on_the_way: list[tuple[int, list[Award]]] = []
        self._fcr_share = replace(case.frequency_hz, values=rules.fcr.share(case.frequency_hz.values))
        self._activations: list[Floats] = []
        self._running: tuple[int, int, list[float]] = 0, 0, []  # a block, and what each product has won of it
        for product in case.site.reserves.products if case.site.reserves else ():
            if not len(case.market.get(price_kind(product), EMPTY).between(case.start_s, case.end_s)):
                raise InputError(f"{product} has no prices for the run's days: give --reserve-prices {product}=FILE")

    def close_gate(self, gate: ReserveGate, offers: Sequence[ReserveOffer]) -> None:
        """A step wins if its limit is at most the marginal price. A block that has no price awards nothing."""
        awards, self.closed_until_s = [], max(self.closed_until_s, gate.closes_s)
        for product, start_s in dict.fromkeys((offer.product, offer.start_s) for offer in offers):
            steps = [offer for offer in offers if (offer.product, offer.start_s) == (product, start_s)]
            marginal = float(at_times(self._case.market[price_kind(product)], np.array([start_s]), -inf)[0])
            won_mw = sum(step.offered_mw for step in steps if step.limit_price_eur_mw_h <= marginal)
            is_marginal = won_mw and self._rules[product].paid == "marginal"
            awards.append(Award(product, start_s, won_mw, marginal if is_marginal else None))
            self.offers += answered(steps, awards[-1])
        if awards:
            self._on_the_way.append((gate.result_s, awards))

    @property
    def next_result_s(self) -> float:
        return min((arrives_s for arrives_s, _ in self._on_the_way), default=inf)

    def arrived(self, now_s: float) -> list[Award]:
        """Each award is handed out once."""
        awards = [award for arrives_s, result in self._on_the_way if arrives_s <= now_s for award in result]
        self._on_the_way = [each for each in self._on_the_way if each[0] > now_s]
        return awards

    @property
    def activates(self) -> bool:
        return bool(len(self._fcr_share) or len(self._case.afrr_share))

    def shares(self, edges_s: Ints) -> Floats:
        """The mean activated share of FCR and of aFRR between the edges, positive upwards. NaN where none is given."""
        return np.array([each.mean_over(edges_s, coverage=0.5) for each in (self._fcr_share, self._case.afrr_share)])

    def signals(self, time_s: float) -> tuple[float | None, float | None]:
        """The frequency and the activated share of aFRR at this instant, where they are given."""
        rows = (each.between(time_s, int(time_s) + 1) for each in (self._case.frequency_hz, self._case.afrr_share))
        frequency_hz, share = (float(row.values[0]) if len(row) else None for row in rows)
        return frequency_hz, share

    def asked_mw(self, now_s: float, fcr_share: float, afrr_share: float) -> tuple[float, float]:
        """What these shares ask of FCR and of aFRR."""
        start_s, end_s, won_mw = self._running
        if not start_s <= now_s < end_s:
            won_mw = held_table_mw(held_of(self.offers), np.array([now_s]))[:, 0].tolist()
            self._running = *self._rules.block_s(now_s), won_mw
        return fcr_share * won_mw[0], afrr_share * won_mw[1 if afrr_share > 0 else 2]

    def record(self, edges_s: Ints, table_mw: Floats) -> None:
        """Rows for what was asked of FCR and of aFRR, then for what they gave. NaN where there was no signal."""
        self._activations.append(np.vstack([edges_s[:-1], np.diff(edges_s), table_mw]))

    def offers_for_the_run(self) -> list[ReserveOffer]:
        return [offer for offer in self.offers if offer.start_s < self._case.end_s]

    def series(self) -> dict[MarketKind, Series]:
        """For the accounts."""
        found = award_series(self.offers)
        if self.unheld_s:
            start_s, duration_s = np.transpose(self.unheld_s)
            found[UNHELD] = Series.of(start_s, duration_s, np.ones(len(start_s)))
        if self._activations:
            start_s, duration_s, _, _, fcr_mw, afrr_mw = np.hstack(self._activations)
            found[ACTIVATED_FCR] = Series.of(start_s, duration_s, fcr_mw)
            found[ACTIVATED_AFRR] = Series.of(start_s, duration_s, afrr_mw)
        return found

    def notes(self) -> dict[str, float]:
        """For the summary: the share of the activated time in which less was given than asked for."""
        case, notes = self._case, {}
        prices = [case.market[kind] for kind in map(price_kind, PRODUCTS) if kind in case.market]
        span_s = np.array([case.start_s, case.end_s])
        if unpriced_s := max((np.ptp(span_s) - each.integral_over(span_s)[1][0] for each in prices), default=0):
            notes["reserve_unpriced_hours"] = unpriced_s / HOUR_S
        if self._activations:
            table = np.hstack(self._activations)
            signalled_s = table[1] * np.isfinite(table[2:4]).any(axis=0)
            missed = (np.abs(table[2:4] - table[4:6]) > _UNDELIVERED_MW).any(axis=0)
            notes["reserve_undelivered_pct"] = 100 * (signalled_s @ missed) / max(signalled_s.sum(), 1)
        return notes


def pool_for(case: Case) -> Pool | None:
    return Pool(case) if case.site.reserves else None


def most_reserve_eur(case: Case) -> float:
    """No run earns more from reserves: all of the battery's power is sold, at the marginal prices."""
    if not (settings := case.site.reserves):
        return 0.0
    edges_s, rules = np.append(np.arange(case.start_s, case.end_s, QUARTER_S), case.end_s), settings.market
    fcr, up, down = (
        at_times(case.market.get(price_kind(each), EMPTY), edges_s[:-1])
        * (each in settings.products)
        / rules[each].power_mw_per_mw
        for each in PRODUCTS
    )
    return float(envelope_at(case.site).battery.power_mw * np.maximum(fcr, up + down) @ np.diff(edges_s) / HOUR_S)

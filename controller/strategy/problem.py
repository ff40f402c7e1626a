"""What a strategy is asked: the periods from now to its horizon, with positions, limits and forecasts."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from controller.config import Site
from controller.forecast import PriceForecast, PvForecast
from controller.knowledge import Knowledge
from controller.market.calendar import Calendar, Gate
from controller.market.reserves.offers import Held, held_table_mw
from controller.market.reserves.rules import ReserveGate
from controller.plant.battery import Battery, clip
from controller.plant.connection import Connection
from controller.plant.envelope import Bounds, Conditions, EnvelopeAhead, envelope_ahead, envelope_at
from controller.plant.headroom import in_good_time, narrowed_ahead, planned_headroom
from controller.series import EMPTY, Floats, Ints, Series, or_zero
from controller.tariff import spread_eur_mwh
from controller.times import HOUR_S, QUARTER_S, floor_to


@dataclass(frozen=True, eq=False)
class Request:
    """The plant's state when a plan is wanted. It can be pickled, to reach the planner's process."""

    knowledge: Knowledge
    gate: Gate | None  # None plans without trading
    from_s: float  # when the state below holds: now, but for gates that closed before a backtest's start
    soc_pct: float | None  # None if the battery is out
    conditions: Conditions = field(default_factory=Conditions)  # those that have lasted
    committed_mw: Mapping[int, float] = field(default_factory=dict)
    error_mwh: float = 0.0  # delivered less committed so far in the running period
    discharge_mw: Series = EMPTY  # the battery's, as recorded in the last 30 days, if its cycles are capped
    stored_sun_mwh: float = 0.0  # the sun's part of the charge, where the tariff tells it from the grid's
    # For each period that awaits a result: the least and the most position that it can leave.
    held_range_mw: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    reserves: Held = field(default_factory=dict)
    reserve_gate: ReserveGate | None = None  # offers for it are wanted, in place of a plan

    @property
    def open_after_s(self) -> float:
        """The gates that close after this time can still trade."""
        gate = self.gate or self.reserve_gate
        return gate.closes_s - 1 if gate else self.from_s


@dataclass(frozen=True, eq=False)
class Problem:
    """Arrays have one value for each period. The first is the running one, of which only `hours[0]` is left.

    Powers are those of PV plus battery at their terminals, before own use and losses: a strategy need not know those.
    """

    site: Site
    calendar: Calendar
    request: Request
    edges_s: Ints
    pv: PvForecast  # wind included, for each slot: the quarter-hours from the running one on
    price_forecast: Callable[[], PriceForecast]
    solver: str = "daqp"  # to try first, for `qp.solve`
    failures: list[str] = field(default_factory=list)  # what went wrong on the way: each raises an alarm

    def __len__(self) -> int:
        return len(self.edges_s) - 1

    @cached_property
    def hours(self) -> Floats:
        return self._hours_left(self.edges_s)

    @cached_property
    def traded(self) -> slice:
        """The periods that this gate trades."""
        gate = self.request.gate
        return slice(self.index(gate.first_s), self.index(gate.end_s)) if gate else slice(0, 0)

    @cached_property
    def locked(self) -> int:
        """How many leading periods neither this gate nor a later one can trade."""
        return self.index(self.calendar.locked_until_s(self.request.open_after_s))

    @cached_property
    def firm(self) -> int:
        """How many leading periods no later gate can trade."""
        gate = self.request.gate
        return self.index(self.calendar.locked_until_s(gate.closes_s)) if gate else self.locked

    @cached_property
    def held_mw(self) -> Floats:
        """NaN with no position: the plant then exports its PV, and the battery rests."""
        held_mw = [self.request.committed_mw.get(start_s, np.nan) for start_s in self.edges_s[:-1].tolist()]
        return self._at_devices(np.array(held_mw))

    @cached_property
    def due_mw(self) -> Floats:
        """`held_mw`, with the running period's error so far made up in what is left of it."""
        due_mw = self.held_mw.copy()
        catch_up_mw = due_mw[0] - self.request.error_mwh / self.hours[0]
        due_mw[0] = clip(catch_up_mw, -self.bounds.import_mw[0], self.limit_mw[0])
        return due_mw

    @cached_property
    def hard_envelope(self) -> EnvelopeAhead:
        return envelope_ahead(self.site, self.request.conditions, self.edges_s[:-1])

    @cached_property
    def headroom(self) -> Floats:
        """For the reserves that are held: a row for each field of `Headroom`."""
        return planned_headroom(self.site, held_table_mw(self.request.reserves, self.edges_s[:-1]), self.hard_envelope)

    @cached_property
    def envelope(self) -> EnvelopeAhead:
        """What the reserves leave for trading."""
        if not self.request.reserves:
            return self.hard_envelope
        sun_mw = self.per_period(self.pv.quantiles_mw[[0, -1]])
        return narrowed_ahead(self.hard_envelope, in_good_time(self.hard_envelope, self.headroom, self.hours, sun_mw))

    @property
    def bounds(self) -> Bounds:
        return self.envelope.bounds

    @property
    def limit_mw(self) -> Floats:
        """The most that may be exported."""
        return self.bounds.export_mw

    @property
    def connection(self) -> Connection:
        return self.envelope.periods[0].connection

    def _at_devices(self, grid_mw: Floats) -> Floats:
        return self.connection.all_devices_mw(grid_mw) if any(self.connection) else grid_mw

    @cached_property
    def battery(self) -> Battery:
        """With the power that it has in both directions and all periods. `envelope` tells each period's."""
        whole, bounds = envelope_at(self.site, self.request.conditions).battery, self.hard_envelope.bounds
        return replace(whole, power_mw=float(min(bounds.charge_mw.min(), bounds.discharge_mw.min())))

    @property
    def energy_mwh(self) -> float:
        """Stored now. It may lie outside the battery's limits."""
        return self.battery.stored_mwh(self.request.soc_pct)

    @cached_property
    def prices(self) -> PriceForecast:
        return self.price_forecast()

    def spread_eur_mwh(self, gate_name: str) -> float:
        """What a trade at this intraday gate will cost."""
        return spread_eur_mwh(self.site, gate_name in self.prices.auction_eur_mwh)

    @cached_property
    def pv_mw(self) -> Floats:
        return self.per_period(self.pv.mean_mw)

    @cached_property
    def slot_hours(self) -> Floats:
        return self._hours_left(self.pv.edges_s)

    @cached_property
    def slot_period(self) -> Ints:
        """The period of each slot."""
        return (self.pv.edges_s[:-1] - int(self.edges_s[0])) // self.calendar.period_s

    def first_slot(self, period: int) -> int:
        return int(self.slot_period.searchsorted(period))

    def per_period(self, slot_values: Floats) -> Floats:
        """The mean over each period of values for each slot, along the last axis."""
        if len(self.pv.edges_s) == len(self.edges_s):
            return slot_values.copy()
        firsts = self.slot_period.searchsorted(np.arange(len(self)))
        return np.add.reduceat(slot_values * self.slot_hours, firsts, axis=-1) / self.hours

    def follow(self, position_mw: Floats) -> Floats:
        """The energy stored at the end of each of the first periods, if they follow these positions on the forecast."""
        slots = self.first_slot(len(position_mw))
        periods = self.slot_period[:slots]
        wanted_mw = or_zero(
            np.minimum(position_mw, self.limit_mw[: len(position_mw)])[periods] - self.pv.mean_mw[:slots]
        )
        envelopes, energy_mwh, path_mwh = self.envelope.periods, self.energy_mwh, np.empty(len(position_mw))
        for period, power_mw, hours in zip(
            periods.tolist(), wanted_mw.tolist(), self.slot_hours.tolist(), strict=False
        ):
            if power_mw:
                possible_mw = clip(power_mw, *envelopes[period].battery_range_mw(energy_mwh, hours))
                energy_mwh -= envelopes[period].battery.drawn_mwh(possible_mw, hours)
            path_mwh[period] = energy_mwh
        return path_mwh

    @cached_property
    def unlocked_energy_mwh(self) -> float:
        """Expected in the battery when the first period that can still be traded begins."""
        return float(self.follow(self.due_mw[: self.locked])[-1]) if self.locked else self.energy_mwh

    def index(self, time_s: int) -> int:
        """How many periods start before this period boundary."""
        return min(max((time_s - int(self.edges_s[0])) // self.calendar.period_s, 0), len(self))

    def _hours_left(self, edges_s: Ints) -> Floats:
        from_now_s: Floats = np.maximum(edges_s, self.request.from_s)
        return (from_now_s[1:] - from_now_s[:-1]) / HOUR_S


def slot_edges_s(from_s: float, end_s: int) -> Ints:
    return np.arange(floor_to(from_s, QUARTER_S), end_s + 1, QUARTER_S)

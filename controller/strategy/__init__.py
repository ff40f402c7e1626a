"""What a strategy is: it turns a `Problem` into a `Plan`. Each is a file here, named in `controller.methods`."""

from dataclasses import dataclass, replace
from typing import Protocol

from controller.market.calendar import Calendar
from controller.plant.connection import Connection
from controller.series import Bools, Floats, Ints
from controller.strategy.problem import Problem


@dataclass(frozen=True, eq=False)
class Curves:
    """The position that is wanted at each price. A row for each period, rising along it."""

    position_mw: Floats  # below the first price, between each two, and above the last
    price_eur_mwh: Floats

    def __len__(self) -> int:
        return len(self.position_mw)

    def __getitem__(self, periods: slice | Ints) -> "Curves":
        return Curves(self.position_mw[periods], self.price_eur_mwh[periods])


@dataclass(frozen=True, eq=False)
class Timings:
    """Ways to time one stretch of a plan, of which the auction may choose any. A row each, the plan's own first."""

    start_s: int
    shift_mw: Floats  # how much more than planned each period sells, at the meter and in whole ticks
    cost_eur: Floats  # more than the plan's own, beside the price
    sells: bool  # or else its blocks buy


@dataclass(frozen=True, eq=False)
class Plan:
    """One value for each of the problem's periods. The optional ones steer delivery until the next plan."""

    position_mw: Floats  # only `problem.traded` is bid; NaN places no bid
    energy_mwh: Floats  # expected in the battery at each period's end
    deviation_mw: Floats | None = None  # deliver this much more than the commitment
    battery_low_mw: Floats | None = None  # keep the battery's power between these two, where its limits allow
    battery_high_mw: Floats | None = None
    curtail: Bools | None = None  # curtail a surplus that the battery does not take, instead of exporting it
    curves: Curves | None = None  # bid instead of `position_mw`, where a bid may have several steps
    # With both of these, an error that cannot be avoided goes to the locked periods where it costs least.
    shortfall_eur_mwh: Floats | None = None
    surplus_eur_mwh: Floats | None = None
    timings: tuple[Timings, ...] = ()  # each is offered as an exclusive group

    def at_meter(self, connection: Connection) -> "Plan":
        """A strategy plans PV and battery at their terminals. What is bid is less own use and losses."""
        if not any(connection):
            return self
        curves = self.curves and replace(self.curves, position_mw=connection.all_grid_mw(self.curves.position_mw))
        return replace(self, position_mw=connection.all_grid_mw(self.position_mw), curves=curves)


class Strategy(Protocol):
    @property
    def needs_prices(self) -> bool: ...

    @property
    def replan_s(self) -> int | None:
        """Also plan at each multiple of this between gates, with nothing to trade."""
        ...

    def horizon_s(self, calendar: Calendar, now_s: float, end_s: int) -> int:
        """Where the problem should end: `end_s`, the end of what is traded or locked, or a later period boundary."""
        ...

    def plan(self, problem: Problem) -> Plan: ...

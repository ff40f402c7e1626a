"""All that the journal adds to a plant's run: what was lost and why, who ordered what, and the battery's use."""

from dataclasses import dataclass
from typing import Self

import pandas as pd

from controller.journal import queries
from controller.journal.export import availability, curtailment
from controller.journal.export.costs import Costs
from controller.journal.offline import existing
from controller.journal.records import AlarmRecord, CommandRecord
from controller.runs.periods import periods_table
from controller.runs.run import Run


@dataclass(frozen=True, eq=False)
class Accounts:
    """In its tables, times are seconds since the epoch."""

    run: Run
    periods: pd.DataFrame
    orders: pd.DataFrame
    orders_by_period: pd.DataFrame
    devices: pd.DataFrame
    outages: pd.DataFrame
    commands: pd.DataFrame
    alarms: pd.DataFrame
    device_shortfall_mwh: float
    throughput_mwh: float  # discharged from the journal's first step to the run's last

    @classmethod
    def of(cls, run: Run) -> Self:
        """For a run that was read from the journal. Raises InputError."""
        periods = periods_table(run)
        costs, calendar, (start_s, end_s) = Costs(periods), run.calendar, run.span_s
        days_s = calendar.day_span_s(calendar.day_of(start_s))[0], calendar.day_span_s(calendar.day_of(end_s - 1))[1]
        with existing(run.site) as db:
            order_pieces = curtailment.order_pieces(db, run, periods, costs)
            device_pieces = availability.device_pieces(db, run, costs)
            return cls(
                run,
                periods,
                curtailment.by_order(db, order_pieces),
                curtailment.by_period(order_pieces),
                availability.by_device(device_pieces, run),
                availability.by_outage(device_pieces),
                _commands(queries.commands(db, *days_s)),
                _alarms(queries.alarms(db, *days_s)),
                device_pieces["imbalance_mwh"].sum(),
                queries.discharged_mwh(db, end_s),
            )

    def warranty_used(self) -> tuple[float, float]:
        """Cycles and MWh discharged since the battery was new. One opening count is enough to give the other."""
        battery, warranty = self.run.site.battery, self.run.site.battery.warranty
        cycle_mwh = battery.capacity_mwh * battery.discharge_efficiency
        opening_mwh = warranty.opening_throughput_mwh or warranty.opening_cycles * cycle_mwh
        opening_cycles = warranty.opening_cycles or opening_mwh / cycle_mwh
        return opening_cycles + self.throughput_mwh / cycle_mwh, opening_mwh + self.throughput_mwh

    def figures(self) -> dict[str, float]:
        """For the summary."""
        figures = {
            "ordered_shortfall_mwh": self.orders["imbalance_mwh"].sum(),
            "ordered_cost_eur": self.orders["cost_eur"].sum(),
            "lost_mwh": self.outages["lost_mwh"].sum(),
            "lost_eur": self.outages["lost_eur"].sum(),
        }
        if self.run.site.battery.capacity_mwh:
            figures["warranty_cycles"], figures["warranty_throughput_mwh"] = self.warranty_used()
        return {name: value for name, value in figures.items() if "wear_eur" in self.periods or "_eur" not in name}


def _commands(records: list[CommandRecord]) -> pd.DataFrame:
    table = pd.DataFrame(records, columns=list(CommandRecord._fields)).rename(columns={"time_s": "time"})
    table.insert(3, "outcome", ["refused" if record.error else "applied" for record in records])
    return table


def _alarms(records: list[AlarmRecord]) -> pd.DataFrame:
    rows = [
        (each.raised_s, each.cleared_s, each.key, each.severity, each.shelved_until_s, each.message) for each in records
    ]
    return pd.DataFrame(rows, columns=["start", "end", "key", "severity", "shelved_until", "message"])

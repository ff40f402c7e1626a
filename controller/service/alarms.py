"""The alarms that are active. Each change is logged, journalled and published."""

from collections.abc import Callable, Iterable, Mapping

import structlog

from controller.clock import Clock
from controller.display.text import printable
from controller.errors import InputError
from controller.journal import Journal, entries
from controller.journal.records import AlarmRecord
from controller.remote.commands import Command
from controller.status.model import AlarmStatus
from controller.times import DAY_S, HOUR_S, iso

log = structlog.get_logger()

# While one of these is active, the plant is not being controlled, does not keep within a limit, or doubts its record.
_SEVERITIES = dict.fromkeys(("safe_state", "control", "beyond_limit", "in_doubt", "reserve_not_held"), "critical")


class Alarms:
    """A key is a code, or `code/subject`. A condition lasts until it is cleared, a notice for a given time."""

    def __init__(self, clock: Clock, journal: Journal) -> None:
        self.active: dict[str, AlarmRecord] = {}
        self.on_change: Callable[[AlarmStatus, bool], None] = lambda alarm, cleared: None
        self._clock, self._journal = clock, journal
        self._severities: Mapping[str, str] = _SEVERITIES
        self._shelves: Mapping[str, int] = {}
        self._groups: dict[str, set[str]] = {}
        self._inherited: set[str] = set()
        self._ends_s: dict[str, float] = {}  # in monotonic time, so that no step of the clock stretches a notice

    def inherit(self, records: Iterable[AlarmRecord], grace_s: float) -> None:
        """Those of the last run. A condition that is not found again in time is cleared, so listeners hear its end."""
        for record in records:
            self.active[record.key] = record
            if record.until_s is None:
                self._inherited.add(record.key)
                left_s = grace_s
            else:
                set_back = self._clock.now_s() < record.raised_s < record.until_s  # while the daemon was down
                left_s = min(record.until_s - (record.raised_s if set_back else self._clock.now_s()), DAY_S)
            self._ends_s[record.key] = self._clock.monotonic_s() + left_s

    def classify(self, severities: Mapping[str, str], shelves: Iterable[tuple[str, int]]) -> None:
        """The site file's severities, and until when alarms are shelved. Both go by key, or else by code."""
        self._severities, self._shelves = {**_SEVERITIES, **severities}, dict(shelves)
        for key, record in self.active.items():
            if (classified := self._classified(record)) != record:
                self.active[key] = classified
                self._announce(classified)

    def set(self, key: str, message: str | None) -> None:
        """Raises a condition, or with None clears it. While it lasts, a new message only replaces the old one."""
        if message is None:
            if record := self.active.pop(key, None):
                self._inherited.discard(key)
                self._ends_s.pop(key, None)
                self._announce(record._replace(cleared_s=self._clock.now_s()))
        elif key in self.active and key not in self._inherited:
            self.active[key] = self.active[key]._replace(message=message)
        else:
            self._raise(key, message, None)

    def set_group(self, group: str, messages: Mapping[str, str]) -> None:
        """All the conditions that one source has now. Those that it had before and has no longer are cleared."""
        for key in self._groups.get(group, set()) - messages.keys():
            self.set(key, None)
        for key, message in messages.items():
            self.set(key, message)
        self._groups[group] = set(messages)

    def notice(self, key: str, message: str, for_s: float = HOUR_S) -> None:
        """For something that has happened and is over."""
        self._raise(key, message, self._clock.now_s() + for_s)
        self._ends_s[key] = self._clock.monotonic_s() + for_s

    def expire(self) -> None:
        for key, end_s in list(self._ends_s.items()):
            if self._clock.monotonic_s() >= end_s:
                self.set(key, None)

    def realign(self) -> None:
        """After a step of the clock: the journal gets the notices' new ends, for the sake of a restart."""
        for key, record in self.active.items():
            if record.until_s is not None:
                left_s = self._ends_s[key] - self._clock.monotonic_s()
                self.active[key] = record._replace(until_s=self._clock.now_s() + left_s)
                self._journal.put(entries.alarm(self.active[key]))

    def statuses(self) -> tuple[AlarmStatus, ...]:
        return tuple(map(_status, self.active.values()))

    def _raise(self, key: str, message: str, until_s: float | None) -> None:
        self._inherited.discard(key)
        self._ends_s.pop(key, None)
        raised_s = self.active[key].raised_s if key in self.active else self._clock.now_s()
        self.active[key] = self._classified(AlarmRecord(key, raised_s, message, until_s))
        self._announce(self.active[key])

    def _classified(self, record: AlarmRecord) -> AlarmRecord:
        key, code, severities = record.key, record.key.partition("/")[0], self._severities
        severity = severities.get(key) or severities.get(code, "warning")
        return record._replace(severity=severity, shelved_until_s=self._shelves.get(key) or self._shelves.get(code))

    def _announce(self, record: AlarmRecord) -> None:
        if record.cleared_s is None:
            log.warning("alarm raised", key=record.key, message=record.message, since=iso(record.raised_s))
        else:
            log.info("alarm cleared", key=record.key, at=iso(record.cleared_s))
        self._journal.put(entries.alarm(record))
        self.on_change(_status(record), record.cleared_s is not None)


def id_taken(command: Command, alarms: Alarms) -> InputError:
    """The refusal comes with an alarm, as a sender that reuses its ids may not read the answers either."""
    what = printable(f"a command on {command.scope} was not applied: another had its id {command.id}")
    alarms.notice("id_reused", what)
    return InputError("another command was applied under this id: send this one under a new id")


def _status(record: AlarmRecord) -> AlarmStatus:
    times = {"since": int(record.raised_s), "shelved_until": record.shelved_until_s}
    return AlarmStatus.model_validate(record._asdict() | times)

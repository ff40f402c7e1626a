"""What the remote interface asks of the daemon."""

from collections.abc import Sequence
from typing import Protocol

from controller.market.orders import Limit
from controller.remote.commands import Command
from controller.signals import Step
from controller.status.model import Status


class OrdersAccess(Protocol):
    """For a source whose limit lasts only while it gives signs of life."""

    def limit_of(self, source: str) -> Limit | None:
        """Unless it has ended."""
        ...

    async def renew(self, source: str, until_s: int | None) -> None:
        """Moves the end of its limit, unless that has passed. Raises OSError if the limit is not on disk."""
        ...

    def validity_s(self, source: str) -> int:
        """How long it has asked that its limits last, or 0. It outlives restarts."""
        ...

    def set_validity(self, source: str, valid_s: int) -> None: ...


class DaemonAccess(Protocol):
    """All of it runs on the daemon's event loop. Whatever touches the disk does so off that loop."""

    dry_run: bool  # for the acks to tell

    @property
    def orders(self) -> OrdersAccess: ...

    def now_s(self) -> float: ...

    def status(self) -> Status:
        """From memory."""
        ...

    def set_alarm(self, key: str, message: str | None) -> None:
        """Raises an alarm, or with None clears it. Saying the same again changes nothing."""
        ...

    async def has_applied(self, command: Command) -> bool:
        """By its id and scope. Ids outlive restarts and the journal's retention, as a retained command does.

        Raises InputError if a command with other content had the id.
        """
        ...

    async def apply(self, command: Command, is_retained: bool = False) -> None:
        """Puts a valid, new command in force, and returns once it is on disk. Raises OSError if it cannot be.

        Raises InputError, and changes nothing, if it conflicts with the book or with another source's limit. A
        retained message has no known age, so it may not undo what is in force.
        """
        ...

    async def note_refusal(self, topic: str, command_id: str | None, reason: str, sender: dict[str, str]) -> None:
        """Journals it, with the sender's `by` and `reason`. The id stays free for a corrected command."""
        ...

    async def backlog(self, most: int) -> Sequence[tuple[int, Step]]:
        """The oldest steps that are not marked as delivered, each after its `seq`."""
        ...

    async def mark_delivered(self, seq: int) -> None:
        """The broker has every step up to this one."""
        ...

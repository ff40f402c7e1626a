"""The record of schedules and awards, by which each is applied once."""

from controller.journal import Journal, entries, queries
from controller.journal.database import Entry
from controller.remote.commands import Reserve, Schedule, repeats
from controller.service.alarms import Alarms, id_taken
from controller.service.effects import Effects


class BookedCommands:
    """For one topic."""

    def __init__(self, journal: Journal, alarms: Alarms, effects: Effects) -> None:
        self._journal, self._alarms, self._effects = journal, alarms, effects
        self._unstored: dict[str, str] = {}  # those that are in force and not on disk, by id

    async def has_applied(self, command: Schedule | Reserve) -> bool:
        """Raises InputError if another had its id.

        Raises OSError if the journal cannot tell, or if the command is in force and still not on disk.
        """
        payload = self._unstored.get(command.id)
        payload = payload or await self._journal.read(queries.command_payload, command.id, command.scope)
        if payload and not repeats(command, payload):
            raise id_taken(command, self._alarms)
        if command.id in self._unstored:
            await self._effects.flush()
        return payload is not None

    async def store(self, command: Schedule | Reserve, now_s: float, changes: Entry) -> None:
        """In one entry with what it has changed. Raises OSError if that is not on disk."""
        self._unstored[command.id] = payload = command.model_dump_json(exclude_defaults=True)

        def when_stored() -> None:
            self._unstored.pop(command.id, None)

        self._effects.put(entries.command(command.id, now_s, command.scope, payload) + changes, when_stored)
        await self._effects.flush()

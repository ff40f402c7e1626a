"""Schedules as files. Each becomes a command, so it is checked and journalled as one that came by MQTT."""

import asyncio
from functools import partial
from pathlib import Path

from controller.config import Site
from controller.errors import InputError
from controller.feeds.drop_folder import DropFolder, Dropped
from controller.feeds.reader_process import MOST_FEED_BYTES, in_child
from controller.inputs.tables.source import Source
from controller.remote.command_intake import CommandIntake
from controller.remote.commands import Schedule
from controller.remote.daemon_access import DaemonAccess
from controller.remote.schedule_file import schedule_fields

_SCAN_S = 1.0


async def watch_inbox(
    folder: Path, site: Site, intake: CommandIntake, daemon: DaemonAccess, drop_folder: type[DropFolder]
) -> None:
    inbox = drop_folder(folder, partial(_take, site, intake))
    while True:
        try:
            await inbox.take_settled_files()
            daemon.set_alarm("inbox", inbox.refusal and f"a schedule file was refused: {inbox.refusal}")
        except OSError as error:
            daemon.set_alarm("inbox", f"no schedule can be taken from {folder}: {error}")
        await asyncio.sleep(_SCAN_S)


async def _take(site: Site, intake: CommandIntake, file: Dropped) -> str | None:
    command_id = f"file-{file.id}"  # it stops a second application if the daemon dies before the file has moved
    try:
        fields = await in_child(schedule_fields, Source(file.name, await file.read(MOST_FEED_BYTES)), site)
    except InputError as error:
        return (await intake.refuse(Schedule.topic, command_id, str(error))).error
    ack = await intake.submit_fields(Schedule.topic, {"id": command_id, **fields})
    return ack.error and f"{file.name}: {ack.error}"

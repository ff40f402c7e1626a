"""`probe` and `commission` in this process, beside the servers that they talk to."""

import asyncio

from typer.testing import CliRunner

from controller.cli.probe import app
from hil.rigs.cases import SITE_TOML


async def firmsun(*arguments):
    return await asyncio.to_thread(CliRunner().invoke, app, list(map(str, arguments)))


def site_file(folder, site):
    entries = [(role, each) for role in ("pv", "battery", "meter") for each in getattr(site, role).devices]
    text = "".join(f'[[{role}.devices]]\nhost = "{each.host}"\nport = {each.port}\n' for role, each in entries)
    (folder / "site.toml").write_text(f"{SITE_TOML}\n{text}")
    return folder / "site.toml"

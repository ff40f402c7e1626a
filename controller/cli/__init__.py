"""The `firmsun` command. Each command imports its heavy libraries itself, so that the daemon stays small."""

from controller import console


def main() -> None:
    console.prepare()
    from controller.cli import daemon, fetch, files, fleet, journal, probe, setup

    parts = setup.app, probe.app, daemon.app, journal.app, files.app, fetch.app, fleet.app
    console.run("Runs a PV + battery plant in an electricity market.", *parts)

"""Outside data and programs, as tests use them: a test is skipped where what it needs is absent."""

import os
import subprocess
from pathlib import Path

import pytest

from benchmarks import reference_data
from hil.rigs.mqtt import Mosquitto
from hil.rigs.programs import command, find_program

ROOT = Path(__file__).parents[2]


def shared(relative):
    """A file of the reference data that sits beside the checkout. Skips the test where it is absent."""
    if not (reference_data.SHARED / relative).exists():
        pytest.skip(f"../shared/{relative} is absent")
    return reference_data.SHARED / relative


def program(name):
    """An outside program's path. Skips the test where it is absent, except under .ci/run, which installs them all."""
    try:
        return find_program(name)
    except FileNotFoundError as error:
        (pytest.fail if os.environ.get("FIRMSUN_REQUIRE_PEERS") else pytest.skip)(str(error))


def installed_mosquitto(folder, settings=None, port=None):
    """A broker, not yet started. Skips the test as `program` does."""
    program("mosquitto")
    return Mosquitto(folder, settings, port)


def run(name, *arguments, **options):
    return subprocess.run(command(name, *arguments), capture_output=True, text=True, **options)


def audit(folder, *options):
    """The figures of the independent audit, which must find no fault. Skips the test where the audit is absent."""
    shared(reference_data.AUDIT)
    return reference_data.audit(folder, *options)

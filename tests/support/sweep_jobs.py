"""Work for other processes, which import it by name."""

import os
import time
from pathlib import Path

from controller.errors import InputError


def inverse(number):
    if number == "die":
        os._exit(1)
    if number == "bad":
        raise InputError("bad input")
    return 1 / number


def linger(path):
    """Says which process it is, then outlasts any test."""
    if path:
        Path(path).write_text(str(os.getpid()))
        time.sleep(600)

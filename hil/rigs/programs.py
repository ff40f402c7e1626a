"""Where programs are installed, and a port for one to listen on."""

import os
import shutil
import socket
import sys
from pathlib import Path


def find_program(name: str) -> str:
    """An outside program's path. Raises FileNotFoundError where it is not installed."""
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        raise FileNotFoundError(f"{name} is not installed")
    return path


def command(name: str, *arguments: object) -> list[str]:
    """The argument list of `firmsun` or `firmsun-sim`, as installed beside this Python."""
    return [str(Path(sys.executable).with_name(name)), *map(str, arguments)]


def free_port() -> int:
    """A port on loopback that nothing listens on just now."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])

"""Time and memory to read tables of growing size, and to refuse hostile files."""

import gzip
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from controller.inputs.tables.source import MOST_ROWS

# Each file is read in a fresh process, whose peak memory includes Python and its imports.
_READ = """
import re, sys, time
from controller.console import prepare; prepare()
from controller.errors import InputError
from controller.inputs import read_generation
peak_mib = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
start_s = time.process_time()
try:
    outcome = f"{len(read_generation(sys.argv[1]).pv_mw):,} rows"
except InputError:
    outcome = "refused"
print(f"{outcome:>15} {time.process_time() - start_s:7.2f} s of CPU {peak_mib():6.0f} MiB")
"""


def table(count: int, step_s: int, as_saved: bool = False) -> bytes:
    """As a program writes it, or as a Spanish spreadsheet saves it."""
    times = np.datetime_as_string(np.datetime64("2015-01-01T00:00:00") + step_s * np.arange(count)).tolist()
    values = np.random.default_rng(0).integers(0, 100_000, count).tolist()
    rows = zip(times, values, strict=True)
    if as_saved:
        lines = (f"{t[8:10]}/{t[5:7]}/{t[:4]};{t[11:16]};{value // 10},{value % 10}\r\n" for t, value in rows)
        return ("Fecha;Hora (UTC);Producción (kW)\r\n" + "".join(lines)).encode("cp1252")
    return ("time,power_mw\n" + "".join(f"{time}Z,{value / 10_000}\n" for time, value in rows)).encode()


def main() -> None:
    files = {
        "a year at 5 minutes": lambda: table(105_120, 300),
        "the same from a spreadsheet": lambda: table(105_120, 300, as_saved=True),
        "a year at 1 minute": lambda: table(525_600, 60),
        "ten years at 1 minute": lambda: table(5_256_000, 60),
        "a gzip bomb of 8 GiB": lambda: gzip.compress(bytes(2**24)) * 512,
        "too many rows": lambda: b"time,power_mw\n" + b"1,1\n" * MOST_ROWS,
        "XML entities": lambda: b'<!DOCTYPE a [<!ENTITY x "ha">]><a>&x;</a>',
        "XML nested a million deep": lambda: b"<a>" * 10**6,
    }
    with TemporaryDirectory() as folder:
        for name, make in files.items():
            (path := Path(folder, "file")).write_bytes(make())
            done = subprocess.run([sys.executable, "-c", _READ, path], capture_output=True, text=True, check=True)
            print(f"{name:28}{done.stdout}", end="", flush=True)


if __name__ == "__main__":
    main()

"""A sizing sweep on two cores against one, as the whole command: `python -m benchmarks.sweep SITE PV_FILE [OPTION...]`.

Further options, such as `--to 2018-03-31`, go to `firmsun-sim size`.
"""

import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

SWEEP = "--capacity", "5,10,20", "--calendar", "mibel-6,mibel-8"


def timed(site: str, pv: str, options: list[str], workers: int) -> tuple[float, bytes]:
    """The seconds that it took, and its `sizes.csv`."""
    with TemporaryDirectory() as folder:
        command = [str(Path(sys.executable).with_name("firmsun-sim")), "size", site, "--pv", pv, *SWEEP, *options]
        began_s = time.perf_counter()
        subprocess.run([*command, "--workers", str(workers), "--out", folder], check=True, stdout=subprocess.DEVNULL)
        return time.perf_counter() - began_s, Path(folder, "sizes.csv").read_bytes()


def main(site: str, pv: str, *options: str) -> None:
    (one_s, one), (two_s, two) = (timed(site, pv, list(options), workers) for workers in (1, 2))
    print(f"6 runs on one core: {one_s:.1f} s; on two: {two_s:.1f} s; {one_s / two_s:.2f} times as fast")
    print(f"the results are {'identical' if one == two else 'DIFFERENT'}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 2 else sys.exit(__doc__)

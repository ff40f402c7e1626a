"""The reference data that sits beside the checkout, and the independent audit that comes with it."""

import json
import subprocess
import sys
from pathlib import Path
from typing import Any

SHARED = Path(__file__).parents[2] / "shared"
AUDIT = "tools/audit.py"


def audit(folder: str | Path, *options: str | Path) -> dict[str, Any]:
    """The figures of the independent audit, which must find no fault."""
    done = subprocess.run([sys.executable, SHARED / AUDIT, folder, *options], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)

"""What the product logs, as a fixture."""

import pytest
from structlog.testing import capture_logs


@pytest.fixture
def warnings():
    """A function that gives the warnings logged so far, as one text."""
    with capture_logs() as logs:
        yield lambda: "\n".join(str(entry) for entry in logs if entry["log_level"] == "warning")

import io
import json
import signal
import subprocess
from urllib.request import urlopen

import pytest
from rich.console import Console

from benchmarks.reference_data import SHARED
from controller.remote.payloads import Telemetry
from controller.signals import Step
from controller.status.model import Verdict
from hil.demo.day import demo_case
from hil.demo.screen import draw
from hil.demo.story import Story
from hil.rigs.programs import command
from tests.support import audit, run


def test_the_demo_tells_the_day_firms_it_and_stays_until_it_is_stopped(tmp_path):
    out = tmp_path / "run"
    arguments = command("firmsun-sim", "demo", "--out", out, "--calendar", "mibel-6", "--speed", 1000, "--stay")
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = process.stdout.readline().split()[-1]
            assert any(line.startswith("Report:") for line in process.stdout), process.stderr.read()
            status = json.load(urlopen(f"{address}api/status"))
        finally:
            process.send_signal(signal.SIGINT)
        story = process.stderr.read()
    assert (process.returncode, status["controlling"], status["mqtt_connected"]) == (0, True, True)
    assert "At the day-ahead gate the plant sells" in story
    assert "acknowledges" in story
    assert "Alarm" not in story
    assert "Traceback" not in story
    summary = json.loads((out / "summary.json").read_bytes())
    assert summary["days"] == 1
    assert summary["delivered_mwh"] > 4 * summary["imbalance_mwh"] > 0  # a dull morning, and the plant's losses
    assert (out / "report.html").exists()
    if SHARED.exists():
        audit(out, "--live")


def test_a_wrong_calendar_gives_one_message(tmp_path):
    done = run("firmsun-sim", "demo", "--out", tmp_path, "--calendar", "mibel2025")
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "did you mean mibel-2025" in done.stderr


@pytest.mark.parametrize(("encoding", "full"), [("utf-8", "█"), ("ascii", "#")])
def test_the_charts_fit_a_small_terminal(encoding, full):
    case = demo_case("mibel-6")
    story = Story(case.calendar, case.start_s, print)
    story.hear("telemetry", Telemetry.of(1, Step(case.start_s, 12 * 3600, 10, 10, -5, 5, 5, None)).encoded())
    console = Console(file=io.TextIOWrapper(io.BytesIO(), encoding), width=79, height=24)
    lines = draw(case, story, Verdict(level="good", headline="Well", reason=""), ["news"] * 6, console).plain.split(
        "\n"
    )
    assert len(lines) < 24
    assert max(map(len, lines)) < 79
    assert [line.count(full) for line in lines[1:9]] == [28, 28, 0, 0, 0, 28, 0, 0]  # half the day: sun 10, grid 5

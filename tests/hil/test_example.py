"""The generated example, and the manual's commands on it."""

import json
import re
import shlex
import shutil
import sys
from itertools import pairwise

import numpy as np
import pytest

import controller.cli
import controller.console
import hil.cli
import hil.sweep
from controller.errors import InputError
from controller.inputs import read_generation, read_weather
from controller.times import DAY_S, HOUR_S
from hil.example import write_example
from tests.support import ROOT

PROGRAMS = {"firmsun": controller.cli.main, "firmsun-sim": hil.cli.main}
ON_FILES = {"backtest", "check", "compare", "forecast", "import", "read", "size"}  # the others need a plant, or months
FILES = {"site.toml", "pv.csv", "forecast.csv", "prices.csv", "imbalance.csv"}
FILES |= {"ida1.csv", "ida2.csv", "ida3.csv", "intraday.csv"}
PV_ROWS = 288


def typed_lines(page):
    """The words of each command in a page's `sh` blocks."""
    for block in re.findall(r"^```sh\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        for line in re.split(r"\n|&&", block.replace("\\\n", " ")):
            if line.strip().startswith("firmsun"):
                yield shlex.split(line, comments=True)


def works_on_the_example(words):
    inputs = [word for before, word in pairwise(words) if before != "--out"]
    files = {word.rpartition("=")[2] for word in inputs if re.search(r"\.[a-z]\w+$", word)}
    return words[1] in ON_FILES and files and files <= FILES and "--scheduler" not in words


COMMANDS = [
    pytest.param(words, id=f"{page.name}: {shlex.join(words[1:])}")
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    for words in typed_lines(page)
    if works_on_the_example(words)
]


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    assert set(write_example(folder)) == FILES
    return folder


def test_the_manual_has_commands_for_it():
    assert {each.values[0][1] for each in COMMANDS} >= {"backtest", "check", "compare", "forecast", "size"}
    assert any(each.id.startswith("README.md: backtest") for each in COMMANDS)


@pytest.mark.parametrize("words", COMMANDS)
def test_the_manuals_commands_run_as_typed(words, example, tmp_path, monkeypatch, capsys):
    """On the last day of PV alone, and in one process, for speed."""
    monkeypatch.chdir(shutil.copytree(example, tmp_path / "example"))
    header, *rows = (example / "pv.csv").read_text().splitlines(keepends=True)
    (tmp_path / "example/pv.csv").write_text("".join([header, *rows[-PV_ROWS:]]))
    monkeypatch.setattr(sys, "argv", words)
    monkeypatch.setattr(controller.console, "prepare", lambda: None)  # it would set up this process's logs
    monkeypatch.setattr(hil.sweep, "_cores", lambda: 1)
    with pytest.raises(SystemExit) as ended:
        PROGRAMS[words[0]]()
    assert not ended.value.code, capsys.readouterr().err
    if "--out" in words:
        out = words[words.index("--out") + 1]
        assert out not in FILES and (tmp_path / "example" / out).exists()
    if words[1] in ("compare", "size"):
        assert max(map(len, capsys.readouterr().out.splitlines()[:2])) <= 100  # the table fits a terminal
    if "runs/first" in words:
        assert not json.loads((tmp_path / "example/runs/first/summary.json").read_text())["caveats"]


def test_it_is_the_same_each_time_and_overwrites_nothing(example, tmp_path):
    shutil.copytree(example, tmp_path, dirs_exist_ok=True)
    (tmp_path / "prices.csv").unlink()
    (tmp_path / "pv.csv").write_text("measured")
    with pytest.raises(InputError, match=r"it holds pv\.csv already"):  # and no other differs
        write_example(tmp_path)
    assert (tmp_path / "pv.csv").read_text() == "measured" and not (tmp_path / "prices.csv").exists()
    assert all("generated" in (example / name).read_text()[:150] for name in FILES)


def test_the_forecast_errs_and_more_so_further_ahead(example):
    pv_mw, runs = read_generation(example / "pv.csv").pv_mw, read_weather(example / "forecast.csv")
    assert pv_mw.end_s[-1] - pv_mw.start_s[0] > 31 * DAY_S
    errors_mw = []
    for run in runs:
        assert run.power_mw.start_s[0] >= run.issued_s
        errors_mw.append(run.power_mw.values - pv_mw.mean_over(run.issued_s + HOUR_S * np.arange(61)))
    first_mw, last_mw = (np.sqrt(np.nanmean(np.square(errors_mw)[:, hours])) for hours in (slice(12), slice(48, 60)))
    assert 0.3 < first_mw < last_mw < 1.5

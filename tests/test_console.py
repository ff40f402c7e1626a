"""What both commands share."""

import os
from importlib.metadata import version

import pytest
import structlog
import typer

from controller import console
from controller.errors import InputError
from hil.rigs.cases import SITE_TOML
from tests.support import run


@pytest.mark.parametrize("name", ["firmsun", "firmsun-sim"])
def test_the_version_is_the_distribution_s(name):
    assert run(name, "--version").stdout == f"firmsun {version('firmsun')}\n"


@pytest.mark.parametrize(
    ("arguments", "sentence"),
    [
        (["firmsun"], "commission Confirm signs and tune the loop with a test that MOVES POWER. run"),
        (["firmsun-sim", "study"], "with and without hindsight. nunez-reyes"),
    ],
)
def test_the_list_of_commands_cuts_no_sentence(arguments, sentence):
    assert sentence in " ".join(run(*arguments, "--help").stdout.split())


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    (tmp_path / "site.toml").write_text(SITE_TOML.replace('"test"', '"Logroño"'), "utf-8")
    done = run("firmsun", "check", tmp_path / "site.toml", env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert done.returncode == 0
    assert r"Logro\xf1o" in done.stdout


@pytest.mark.parametrize(
    "error", [MemoryError(), ExceptionGroup("", [MemoryError()]), ImportError("a.so: failed to map segment")]
)
def test_out_of_memory_is_one_line(error, monkeypatch, capsys):
    app = typer.Typer()

    @app.command()
    def grow():
        raise error

    monkeypatch.setattr("sys.argv", ["firmsun", "grow"])
    with pytest.raises(SystemExit, match="1"):
        console.run("", app)
    assert capsys.readouterr().err == "error: out of memory; give it more, or less data at a time\n"


def test_each_line_in_systemds_journal_has_its_priority(monkeypatch, capsys):
    monkeypatch.setenv("JOURNAL_STREAM", "8:1")
    monkeypatch.setattr("sys.argv", ["firmsun", "fail"])
    app, before = typer.Typer(), structlog.get_config()

    @app.command()
    def fail():
        structlog.get_logger().info("well")
        structlog.get_logger().warning("two\nlines")
        raise InputError("bad")

    console.configure_logs()
    try:
        with pytest.raises(SystemExit):
            console.run("", app)
    finally:
        structlog.configure(**before)
    assert [line[:4] for line in capsys.readouterr().err.splitlines()] == ["<6>{", "<4>{", "<3>e"]

"""What keeps a long run's memory small must not change its result."""

import pandas as pd

from controller.runs.folder import write_run
from hil.backtest import backtest
from hil.rigs.cases import make_case


def test_tidying_up_and_working_in_pieces_change_nothing(monkeypatch, tmp_path):
    settings = {"control.step_s": 900, "battery.capacity_mwh": 1, "site.ramp_mw_per_min": 0.05}
    case = make_case(settings, days=3, prices=True)
    whole = backtest(case)
    summary = write_run(whole, tmp_path / "whole")

    monkeypatch.setattr("hil.backtest._TIDY_DAYS", 1)
    monkeypatch.setattr("controller.runs.run._PIECE_DAYS", 1)
    run = backtest(case)
    assert len(list(run.pieces())) == 3
    pd.testing.assert_frame_equal(run.steps, whole.steps, check_exact=True)
    pd.testing.assert_frame_equal(run.bids, whole.bids, check_exact=True)
    assert write_run(run, tmp_path / "pieces") == summary
    assert (tmp_path / "pieces/report.html").read_text() == (tmp_path / "whole/report.html").read_text()

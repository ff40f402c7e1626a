import numpy as np

from controller.knowledge import Archive, WeatherRun
from controller.series import Series
from controller.signals import Step


def test_the_archive_shows_only_what_was_known():
    archive = Archive()
    archive.add_history(Series.of([0, 300, 600], 300, [1, 2, 3]))
    archive.add_weather(WeatherRun(700))
    archive.add_weather(WeatherRun(100))
    archive.add_market("day_ahead", Series.of([3600, 7200], 3600, [50, 60]), np.array([500, 900]))
    known = archive.as_of(650)
    assert known.history.pv_mw.tolist() == [1, 2]
    assert [run.issued_s for run in known.weather] == [100]
    assert known.market["day_ahead"].values.tolist() == [50]


def test_curtailed_steps_are_not_learned():
    archive = Archive()
    archive.add_steps([Step(0, 300, 6, 6, 0, 6, 6, 50), Step(300, 300, 8, 3, 0, 3, 3, 100, pv_estimated=True)])
    np.testing.assert_array_equal(archive.as_of(600).history.pv_mw, [6, np.nan])


def test_forgetting_keeps_the_rest_in_place():
    archive = Archive()
    archive.add_history(Series.of([0, 300, 600], 300, [1, 2, 3]))
    archive.forget_before(300)
    history = archive.as_of(900).history
    assert (history.start_s, history.pv_mw.tolist()) == (300, [2, 3])

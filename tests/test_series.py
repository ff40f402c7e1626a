import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controller.knowledge import Archive, WeatherRun
from controller.series import Series
from controller.signals import Step

intervals = st.lists(st.tuples(st.integers(0, 5), st.integers(1, 7), st.integers(-9, 9)), max_size=8)


def build(rows):
    """A series from rows of (gap, length, value), and its value at each second."""
    starts, by_second, time_s = [], np.full(120, np.nan), 0
    for gap, length, value in rows:
        starts.append(time_s + gap)
        time_s += gap + length
        by_second[starts[-1] : time_s] = value
    return Series.of(starts, [row[1] for row in rows], [row[2] for row in rows]), by_second


@given(intervals, st.integers(1, 20))
def test_means_equal_those_taken_second_by_second(rows, length_s):
    series, by_second = build(rows)
    edges_s = np.arange(0, 100, length_s)
    expected = [by_second[start : start + length_s].mean() for start in edges_s[:-1]]
    np.testing.assert_allclose(series.mean_over(edges_s), expected, atol=1e-9)


@given(intervals, intervals)
def test_newer_values_win_and_nothing_overlaps(old_rows, new_rows):
    (old, _), (new, new_by_second) = build(old_rows), build(new_rows)
    both = old.updated(new)
    assert (both.start_s[1:] >= both.end_s[:-1]).all()
    known = ~np.isnan(new_by_second)
    np.testing.assert_allclose(both.mean_over(np.arange(121))[known], new_by_second[known])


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

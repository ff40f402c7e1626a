import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from controller.series import Series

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

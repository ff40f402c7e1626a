import highspy
import pytest

from controller.qp import SolverError
from controller.strategy.lp import Lp


def two_flows(total):
    """Each is at most 4, and the second earns more."""
    lp = Lp()
    first, second = lp.variables((1,), 0, 4, gain=1), lp.variables((1,), 0, 4, gain=2)
    lp.equate(total, (1, first), (1, second))
    return lp


def test_a_solver_that_stalls_on_its_basis_starts_afresh(monkeypatch):
    # HiGHS does so about once in a year of plans.
    run = highspy.Highs.run
    monkeypatch.setattr(highspy.Highs, "run", lambda highs: None if highs.getBasis().valid else run(highs))
    assert two_flows(5).maximise()[0].tolist() == [1, 4]


def test_a_programme_with_no_solution_is_an_error():
    with pytest.raises(SolverError, match="Infeasible"):
        two_flows(9).maximise()

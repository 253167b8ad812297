"""Interior point against SciPy's LP solver."""

import numpy as np
import pytest
from scipy import sparse

from models import cascade
from pyomo_drmsp.lp.interior import InteriorPoint, is_suitable
from pyomo_drmsp.lp.normal_equations import NormalEquations
from tests.lp.test_backends import random_case, reference
from tests.lp.test_presolve import column, row, wordy_case
from tests.support.checks import seeds, solve

NO_FUTURE = np.array([[0.0, 0.0, -1.0, 0.0]])


def without_future(lp):
    lp.lower[lp.future] = lp.upper[lp.future] = 0.0
    return lp


def gaps(method):
    return (method.step() for _ in range(60))


@pytest.mark.parametrize("seed", seeds(6, 200))
def test_the_optimum_is_found_although_the_bounds_move_on_the_way(seed):
    lp, _, requests = wordy_case(3 * seed + 1)
    lp = column(without_future(lp), 1, -np.inf, np.inf)
    for _ in range(2):  # a free column, defined twice
        lp = row(lp, 1, 1, {2: 1, lp.columns - 1: 3})
    values, state = requests.values[0], requests.states[0]
    method = InteriorPoint(lp.realized(values + 1, -state))
    method.step()
    method.move_to(now := lp.realized(values, state))
    expected = reference(lp, NO_FUTURE, values, state)
    assert any(gap < 1e-7 for gap in gaps(method)) == (expected < np.inf)
    if expected < np.inf:
        x, duals = method.answer()
        assert now.cost @ x + now.constant[0] == pytest.approx(expected, abs=1e-4)
        assert lp.prices(duals)[-1] == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("separators", [[], [np.arange(3, 7), np.arange(0)]])
def test_the_normal_equations_against_a_dense_solve(separators):
    rng = np.random.default_rng(0)
    matrix = np.hstack([rng.normal(size=(12, 20)) * (rng.random((12, 20)) < 0.2), np.eye(12)])
    equations, sides = NormalEquations(sparse.csr_array(matrix), separators), rng.normal(size=12)
    for weights in rng.uniform(0.1, 10, (2, 32)):
        equations.factorise(weights)
        assert equations.solve(sides) == pytest.approx(np.linalg.solve(matrix * weights @ matrix.T, sides))


def test_separators_keep_the_factors_of_a_long_cascade_sparse(monkeypatch):
    work, begin = [], NormalEquations.__init__

    def watched(self, matrix, separators=()):
        work.append([begin(self, matrix, each) or self.multiplications() for each in ((), separators)])

    monkeypatch.setattr(NormalEquations, "__init__", watched)
    solve(cascade.build(15, 36, 2), iteration_limit=1, upper_bound="none")
    assert work[-1][1] < work[-1][0] / 3


def test_an_infeasible_lp_is_never_near_its_end():
    lp, _, requests = random_case(0, rhs_only=True)
    lp = row(without_future(lp), 50, np.inf, {2: 1}).realized(requests.values[0], requests.states[0])
    assert not any(gap < 1e-2 for gap in gaps(InteriorPoint(lp)))


def test_a_long_column_is_left_to_the_simplex():
    lp = random_case(0)[0]
    for _ in range(200):
        lp = row(lp, 0, 1, {2: 1})
    assert is_suitable(random_case(0)[0]) and not is_suitable(lp)

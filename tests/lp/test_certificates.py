"""The kernel's certificate and the general one follow one rule: both get the same wrong answers."""

from functools import cache

import numba
import numpy as np
import pytest

from pyomo_drmsp.lp.backend import DUAL_BOUND, PRIMAL_BOUND, SLOPES, Requests, new_counts
from pyomo_drmsp.lp.certificate import Answer, certify
from pyomo_drmsp.lp.intervals import limits_of
from pyomo_drmsp.lp.kernel import certificate as compiled
from pyomo_drmsp.lp.kernel.backend import KernelBackend
from pyomo_drmsp.lp.kernel.layout import Simplex
from pyomo_drmsp.lp.kernel.pointers import viewer
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import StageLP
from tests.lp.test_backends import reference
from tests.support.checks import seeds

NOTHING = np.empty(0, dtype=np.int64)
as_simplex = viewer(Simplex)


@cache
def kernel_certificate():
    return numba.njit(lambda address, answer: compiled.certify(as_simplex(address), answer))


def feasible_case(rng, is_boxed):
    """One state comes in and two go out. No two columns are parallel, so the kernel merges none."""
    rows, own = 4, 6
    matrix, point = rng.uniform(-2, 2, (rows, own + 1)), rng.uniform(-1, 1, own + 1)
    cost = rng.uniform(0.5, 3, own + 1) * rng.choice([1.0, 1e6], own + 1, p=[0.8, 0.2])
    upper = np.full(own, 3.0) if is_boxed else rng.choice([3.0, 1e8, np.inf], own)
    upper[:2] = 3.0
    row, column = np.nonzero(matrix)
    lp = StageLP(
        cost=np.append(cost, 0.9),
        lower=np.array([-5.0, *[-2.0] * own, -np.inf]),
        upper=np.array([5.0, *upper, np.inf]),
        row_lower=matrix @ point - rng.choice([0, 1], rows),
        row_upper=matrix @ point + (0 if is_boxed else rng.choice([0, np.inf], rows)),
        constant=np.zeros(1),
        entry_row=row,
        entry_column=column,
        entry_value=matrix[row, column],
        integer=np.zeros(own + 2, dtype=bool),
        incoming=1,
        outgoing=np.array([1, 2]),
        future=own + 1,
        random_part=NOTHING,
        random_index=NOTHING,
    )
    slopes = rng.normal(0, 2, (12, 2))
    return lp, np.column_stack([slopes, -np.ones(12), -(slopes**2).sum(axis=1) / 4]), point[:1]


def both_verdicts(lp, cuts, state, rng, primal_noise, dual_noise):
    """Solve, spoil the values and the prices, and let each certificate judge the result."""
    backend = KernelBackend(lp, new_counts())
    backend.solve(Requests(state[None], np.empty((1, 0)), np.zeros(1, dtype=np.int64)), Pool.holding(cuts))
    backend._set_limits(limits_of(lp))
    simplex, row = backend.simplex, np.zeros(SLOPES + 3)
    simplex.row_value[:] += primal_noise * rng.normal(size=len(simplex.row_value))
    simplex.price[:] += dual_noise * rng.normal(size=len(simplex.price)) * (1 + np.abs(simplex.price))
    is_accepted = kernel_certificate()(simplex.address, row)
    in_slots = simplex.members[: 4 * simplex.slots].reshape(-1, 4)
    cut_duals = simplex.recomputed_price[lp.columns + lp.rows :][: simplex.slots] * in_slots.any(axis=1)
    answer = Answer(simplex.value[: lp.columns].copy(), simplex.duals[: lp.rows], in_slots, cut_duals)
    return is_accepted, row, certify(lp.realized(np.empty(0), state), answer, lp)


@pytest.mark.parametrize("is_boxed", [True, False])
def test_no_wrong_answer_gives_a_false_bound(is_boxed):
    weakened = 0
    for seed in seeds(150, 3000):
        rng = np.random.default_rng(seed)
        lp, cuts, state = feasible_case(rng, is_boxed)
        truth, noises = reference(lp, cuts, np.empty(0), state), 10 ** rng.uniform(-15, -1, 2)
        is_accepted, row, general = both_verdicts(lp, cuts, state, rng, *noises)
        slack = 1e-13 * np.abs(lp.cost).sum()
        assert max(row[DUAL_BOUND], general.dual_bound) <= truth + slack
        assert not is_accepted or row[PRIMAL_BOUND] >= truth - 1e-8 * np.abs(lp.cost).sum()
        assert not general.is_precise or general.primal_bound >= truth - 1e-8 * np.abs(lp.cost).sum()
        weakened += general.dual_bound < truth - 1e-6
        if is_boxed and np.isfinite(general.dual_bound):
            assert row[DUAL_BOUND] == pytest.approx(general.dual_bound, abs=1e-10 * np.abs(lp.cost).sum())
    assert weakened > 10


@pytest.mark.parametrize(("noise", "is_good"), [(0.0, True), (1e-6, False)])
def test_both_accept_an_exact_answer_and_refuse_a_violated_row(noise, is_good):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        is_accepted, _, general = both_verdicts(*feasible_case(rng, True), rng, noise, 0.0)
        assert is_accepted == general.is_precise == is_good

"""One suite for every back end, against SciPy's LP solver on the LP written out in full."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import (
    FALLBACKS,
    INFEASIBLE,
    OPTIMAL,
    PIVOTS,
    SOLVES,
    UNBOUNDED,
    Requests,
    new_counts,
)
from pyomo_drmsp.lp.certificate import Answer, certify
from pyomo_drmsp.lp.choice import BackendChoice
from pyomo_drmsp.lp.kernel import backend as kernel
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.lp.stage_lp import CONSTANT, COST, ENTRY, ROW_LOWER, ROW_UPPER, UPPER, StageLP
from pyomo_drmsp.sddp.ordering import spatial_order
from tests.support.checks import FOREIGN, require, seeds

every_back_end = pytest.mark.parametrize("name", ["kernel", "highs", *FOREIGN])


def random_case(seed, solves=6, is_elastic=True, rhs_only=False, random_column=2):
    """Two states come in and two go out. Some columns are parallel, so that the kernel merges them."""
    rng = np.random.default_rng(seed)
    rows = int(rng.integers(1, 6))
    dense = rng.integers(-2, 3, (rows, 6)) * rng.choice([1.0, 0.7], (rows, 6))
    dense[0, random_column] = 1.0
    slack = np.hstack([np.eye(rows), -np.eye(rows)])
    matrix = np.hstack([dense, slack, slack[:, :1], slack[:, :1], slack * is_elastic, np.zeros((rows, 1))])
    boxed, sides = 4 + 2 * rows + 2, rng.integers(-3, 4, rows).astype(float)
    row, column = np.nonzero(matrix)
    slots = [(ROW_LOWER, 0), (ROW_UPPER, 0), (UPPER, 3), (CONSTANT, 0)]
    entry = int(np.flatnonzero((row == 0) & (column == random_column))[0])
    slots += [] if rhs_only else [(COST, 4), (ENTRY, entry)]
    lp = StageLP(
        cost=np.concatenate([rng.integers(-3, 4, 2 + boxed), np.full(2 * rows, 9.0), [0.9]]),
        lower=np.concatenate(
            [[-np.inf] * 2, rng.integers(-2, 1, boxed) * 0.5, np.zeros(2 * rows), [-np.inf]]
        ),
        upper=np.concatenate([[np.inf] * 2, rng.integers(0, 3, boxed), np.full(2 * rows + 1, np.inf)]),
        row_lower=sides,
        row_upper=sides + rng.choice([0, 1, np.inf], rows),
        constant=np.zeros(1),
        entry_row=row,
        entry_column=column,
        entry_value=matrix[row, column],
        integer=np.zeros(matrix.shape[1], dtype=bool),
        incoming=2,
        outgoing=np.array([2, int(rng.choice([1, 3]))]),
        future=matrix.shape[1] - 1,
        random_part=np.array([part for part, _ in slots]),
        random_index=np.array([index for _, index in slots]),
    )
    pool = Pool(2, 2)
    for node in range(2):
        slopes = rng.normal(0, 2, (60, 2))
        pool.add(node, np.column_stack([slopes, -np.ones(60), node - (slopes**2).sum(axis=1) / 4]))
    values = rng.uniform(0.5, 3, (solves, len(slots)))
    values[:, 1] = values[:, 0] + rng.choice([0, 1], solves)
    nodes = np.sort(rng.integers(0, 2, solves))
    return lp, pool, Requests(rng.uniform(-3, 3, (solves, 2)), values, nodes, keep_columns=True)


def reference(lp, cuts, values, state):
    """Infinite if infeasible."""
    lp = lp.realized(values, state)
    matrix = np.zeros((lp.rows + len(cuts), lp.columns))
    matrix[lp.entry_row, lp.entry_column] = lp.entry_value
    matrix[lp.rows :, lp.linked] = cuts[:, :-1]
    rows = LinearConstraint(matrix, [*lp.row_lower, *[-np.inf] * len(cuts)], [*lp.row_upper, *-cuts[:, -1]])
    result = milp(lp.cost, constraints=rows, bounds=Bounds(lp.lower, lp.upper))
    return result.fun + lp.constant[0] if result.status == 0 else np.inf


def check(name, lp, pool, requests):
    backend = BackendChoice(name).create(lp, new_counts())
    solutions = backend.solve(requests, pool)
    for k, (state, values, node) in enumerate(
        zip(requests.states, requests.values, requests.nodes, strict=True)
    ):
        cuts = (
            pool.members(node)
            if requests.pending is None
            else np.vstack([pool.members(node), requests.pending[node]])
        )
        expected = reference(lp, cuts, values, state)
        assert solutions.status[k] == (OPTIMAL if expected < np.inf else INFEASIBLE)
        if expected == np.inf:
            continue
        assert (solutions.dual_bound[k], solutions.primal_bound[k]) == pytest.approx(
            (expected, expected), abs=1e-6
        )
        elsewhere = state + np.array([0.7, -1.3]) * (-1) ** k
        assert (
            solutions.dual_bound[k] + solutions.slopes[k] @ (elsewhere - state)
            <= reference(lp, cuts, values, elsewhere) + 1e-6
        )
        now, x = lp.realized(values, state), solutions.columns[k]
        assert now.cost @ x + now.constant[0] == pytest.approx(expected, abs=1e-6)
        assert solutions.stage_cost[k] == pytest.approx(expected - 0.9 * x[lp.future], abs=1e-6)
        assert (now.row_lower - 1e-7 <= now.activity(x)).all() and (
            now.activity(x) <= now.row_upper + 1e-7
        ).all()
        assert (now.lower <= x).all() and (x <= now.upper).all()
        assert (solutions.outgoing[k] == x[lp.outgoing]).all()
    assert backend.counts[SOLVES] == len(requests)
    return backend.counts


@every_back_end
@pytest.mark.parametrize("seed", range(4))
def test_it_solves_them_itself(name, seed):
    require(name)
    assert check(name, *random_case(seed, rhs_only=seed % 2))[FALLBACKS] == 0


@every_back_end
def test_infeasible_lps_and_feasibility_cuts(name):
    require(name)
    lp, pool, requests = random_case(5, solves=12, is_elastic=False)
    requests.pending = np.array([[1.0, 1.0, 0.0, -0.5], [0.0, 0.0, -1.0, 30.0]])
    statuses = BackendChoice(name).create(lp, new_counts()).solve(requests, pool).status
    assert set(statuses) == {OPTIMAL, INFEASIBLE}
    check(name, lp, pool, requests)


@every_back_end
def test_an_unbounded_lp(name):
    require(name)
    lp, _, requests = random_case(0, solves=1)
    assert BackendChoice(name).create(lp, new_counts()).solve(requests, Pool(2, 2)).status[0] == UNBOUNDED


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.integers(0, 3))
def test_the_kernel_on_many_lps(seed, is_elastic, rhs_only, random_column):
    check("kernel", *random_case(seed, 10, is_elastic, rhs_only, random_column))


@pytest.mark.parametrize("seed", range(10))
def test_the_kernel_keeps_its_basis_when_costs_and_coefficients_of_states_change(seed):
    lp, pool, requests = random_case(seed, solves=30, random_column=seed % 2)
    requests.nodes[:], requests.states[:] = 0, requests.states[0]
    requests.values[:] = np.linspace(requests.values[0], requests.values[-1], len(requests))
    cold = sum(check("kernel", lp, pool, requests.subset([k]))[PIVOTS] for k in range(len(requests)))
    # A wrong update would fail the certificate, and so cost a cold start as well.
    assert check("kernel", lp, pool, requests)[PIVOTS] < cold / 4


@pytest.mark.parametrize("sparse_from", [0, np.inf])
def test_the_kernel_keeps_its_basis_when_the_markov_node_changes(sparse_from, monkeypatch):
    monkeypatch.setattr(kernel, "SPARSE_FROM", sparse_from)
    cold = warm = 0
    for seed in range(6):
        lp, pool, requests = random_case(seed, solves=10, rhs_only=True)
        pool.replace(1, pool.members(0) + np.array([0.01, 0, 0, -5]))
        requests.nodes[:], requests.states[:] = np.arange(10) % 2, requests.states[0]
        requests.values[:] = requests.values[0]
        cold += sum(check("kernel", lp, pool, requests.subset([k]))[PIVOTS] for k in range(len(requests)))
        warm += check("kernel", lp, pool, requests)[PIVOTS]
    assert warm < 0.8 * cold


@pytest.mark.parametrize("sparse_from", [0, np.inf])
@pytest.mark.parametrize("seed", seeds(4, 200))
def test_no_answer_rests_on_another_node_s_cuts(seed, sparse_from, monkeypatch):
    monkeypatch.setattr(kernel, "SPARSE_FROM", sparse_from)
    lp, pool, requests = random_case(seed, solves=8, rhs_only=seed % 2)
    requests.nodes[:] = np.arange(8) % 2
    pool.replace(1, pool.members(1) - np.array([0, 0, 0, 1e5]))  # further down than the others sink
    pool.add(0, np.array([1.0, -1.0, 0.0, 0.5]) * (seed % 4 > 1))  # a feasibility cut
    check("kernel", lp, pool, requests)


@pytest.mark.parametrize("name", ["kernel", "highs"])
@pytest.mark.parametrize("seed", range(6))
def test_inner_lps(name, seed):
    lp, _, requests = random_case(seed, solves=12, rhs_only=seed % 2)
    points = np.random.default_rng(seed).uniform(-2, 2, (100, 2))
    vertices = np.column_stack([points, np.ones(100), (points**2).sum(axis=1)])
    inner = variants.inner(lp, np.array([[0.0, 1.0, 0.0, 3.0]]))
    requests.nodes[:], requests.keep_columns = 0, False
    solutions = BackendChoice(name).create(inner, new_counts()).solve(requests, Pool.holding(vertices))
    whole = variants.with_vertices(inner, vertices)
    expected = [
        reference(whole, np.empty((0, 4)), *pair)
        for pair in zip(requests.values, requests.states, strict=True)
    ]
    assert np.where(solutions.status == OPTIMAL, solutions.primal_bound, np.inf) == pytest.approx(
        expected, abs=1e-6
    )


def test_the_kernel_notices_a_corrupt_tableau():
    lp, pool, requests = random_case(3, solves=20, rhs_only=True)
    requests.nodes[:] = 0
    backend = BackendChoice("kernel").create(lp, new_counts())
    expected = backend.solve(requests, pool).dual_bound.copy()
    backend.first.simplex.tableau[:] *= 1.01
    backend.first.simplex.price[:] += 0.05
    assert backend.solve(requests, pool).dual_bound == pytest.approx(expected, abs=1e-7)


@settings(max_examples=50, derandomize=True, deadline=None)
@given(st.integers(0, 10**6))
def test_no_answer_however_wrong_gives_a_false_bound(seed):
    lp, pool, requests = random_case(seed, solves=1, is_elastic=False)
    rng, cuts = np.random.default_rng(seed), pool.members(0)
    weights = 0.9 * rng.dirichlet(np.ones(len(cuts)))
    answer = Answer(rng.normal(size=lp.columns), rng.normal(size=lp.rows), cuts, weights)
    certificate = certify(lp.realized(requests.values[0], requests.states[0]), answer)
    assert (
        -np.inf < certificate.dual_bound <= reference(lp, cuts, requests.values[0], requests.states[0]) + 1e-9
    )


@pytest.mark.parametrize("seed", range(3))
def test_outlines_hide_no_violated_cut(seed):
    lp, _, requests = random_case(seed, solves=30, rhs_only=True)
    requests.nodes[:] = 0
    slopes = np.random.default_rng(seed).normal(0, 4, (700, 2))
    slopes = slopes[spatial_order(slopes)]
    pool = Pool.holding(np.column_stack([slopes, -np.ones(700), -(slopes**2).sum(axis=1) / 8]))
    pool.outline(0, slopes[:640].reshape(20, 32, 2).mean(axis=1) / 4)  # where each block's cuts touch
    check("kernel", lp, pool, requests)

"""Presolved LPs against SciPy's LP solver on the LP as it was written."""

from math import inf

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_drmsp.lp import intervals, variants
from pyomo_drmsp.lp.backend import FALLBACKS, OPTIMAL, Requests, new_counts
from pyomo_drmsp.lp.highs import HighsBackend
from pyomo_drmsp.lp.kernel import backend
from pyomo_drmsp.lp.kernel.pointers import viewer
from pyomo_drmsp.lp.kernel.presolve import presolved
from pyomo_drmsp.lp.kernel.presolve.costs import in_parallel, in_series
from pyomo_drmsp.lp.kernel.presolve.layout import Costs
from pyomo_drmsp.lp.pool import Pool
from tests.lp.test_backends import check, random_case
from tests.support.checks import seeds


@pytest.fixture(autouse=True)
def every_lp_is_presolved(monkeypatch):
    monkeypatch.setattr(backend, "_LARGE_FROM", 0)
    monkeypatch.setattr(backend, "_LEAST_SHARE", 0)


def column(lp, cost, low, high, entries=()):
    rows, values = [row for row, _ in entries], [value for _, value in entries]
    wider = variants.with_columns(lp, [cost], np.array(rows, int), np.zeros(len(rows), int), values, low)
    wider.upper[-1] = high
    return wider


def row(lp, low, high, entries):
    return lp.but(
        row_lower=np.append(lp.row_lower, low),
        row_upper=np.append(lp.row_upper, high),
        entry_row=np.append(lp.entry_row, [lp.rows] * len(entries)),
        entry_column=np.append(lp.entry_column, list(entries)),
        entry_value=np.append(lp.entry_value, list(entries.values())),
    )


def wordy_case(seed):
    """A random LP with what modellers add. It stays feasible, as the core's rows are elastic."""
    lp, pool, requests = random_case(seed, solves=8, rhs_only=seed % 3 > 0)
    rng, core, boxed = np.random.default_rng(seed), lp.rows, [2, 4, 5]
    for kind in rng.integers(0, 6, 12):
        a, b = rng.choice(boxed, 2, replace=False).tolist()
        factor, cost, new = rng.choice([-3, -1, 0.7, 1]), rng.choice([-1, 0, 0.3, 2]), lp.columns
        used = [(rng.integers(core), rng.choice([-1, 0.3]))][: rng.integers(2)]
        if kind == 0:  # a soft limit
            lp = row(column(lp, 4, 0, inf), -inf, 0.1, {a: factor, new: -1})
        elif kind == 1:  # a copy with bounds of its own
            lp, boxed = row(column(lp, cost, -1.5, 2.5, used), 0.2, 0.2, {a: factor, new: -1}), [*boxed, new]
            lp = row(column(lp, 20, 0, inf), -inf, 0.3, {new: 1, new + 1: -1})
        elif kind == 2:  # a definition
            lp = row(column(lp, cost, -inf, inf, used), 1, 1, {a: factor, b: 0.6, new: -1.3})
        elif kind == 3:  # a row that never binds
            lp = row(lp, -50, inf, {a: factor, b: 1})
        elif kind == 4:  # a fixed column
            lp = column(lp, cost, 0.4, 0.4, used)
        else:  # two parallel columns
            lp = column(lp, cost, 0, 1, [(0, 1.0), *[(i, v) for i, v in used if i]])
            lp = column(lp, 30, 0, inf, [(0, factor), *[(i, v * factor) for i, v in used if i]])
    return lp, pool, requests


@pytest.mark.parametrize("sparse_from", [0, inf], ids=["revised", "tableau"])
@pytest.mark.parametrize("seed", seeds(8, 400))
def test_values_slopes_and_columns_are_those_of_the_lp_as_written(seed, sparse_from, monkeypatch):
    monkeypatch.setattr(backend, "SPARSE_FROM", sparse_from)
    lp, pool, requests = wordy_case(seed)
    feasible = (HighsBackend(lp).solve(requests, pool).status == OPTIMAL).sum()
    assert check("kernel", lp, pool, requests)[FALLBACKS] == len(requests) - feasible
    assert backend.KernelBackend(lp, new_counts()).simplex.postsolve


@pytest.mark.parametrize("seed", seeds(4, 200))
def test_an_inner_lp(seed):
    lp, _, requests = wordy_case(seed)
    lp, rng = variants.inner(lp, np.empty((0, 4))), np.random.default_rng(seed)
    pool = Pool.holding(np.column_stack([rng.uniform(-4, 4, (40, 2)), np.ones(40), rng.uniform(0, 5, 40)]))
    requests = Requests(requests.states, requests.values, 0 * requests.nodes)
    ours, theirs = (
        b.solve(requests, pool) for b in (backend.KernelBackend(lp, new_counts()), HighsBackend(lp))
    )
    is_solved = theirs.status == OPTIMAL
    assert ((ours.status == OPTIMAL) == is_solved).all()
    assert ours.primal_bound[is_solved] == pytest.approx(theirs.primal_bound[is_solved], abs=1e-6)


@pytest.mark.parametrize("seed", seeds(3, 100))
def test_reductions_without_room_are_left_out(seed, monkeypatch):
    ample = backend.KernelBackend(wordy_case(seed)[0], new_counts()).simplex
    monkeypatch.setattr(presolved, "_ROOM_FOR_POINTS", 1)
    monkeypatch.setattr(presolved, "_ROOM_FOR_ENTRIES", 1)
    lp, pool, requests = wordy_case(seed)
    cramped = backend.KernelBackend(lp, new_counts()).simplex
    assert cramped.rows + cramped.columns > ample.rows + ample.columns
    check("kernel", lp, pool, requests)


def test_a_long_chain_of_parallel_columns():
    lp, pool, requests = wordy_case(1)
    for k in range(300):
        lp = column(lp, k % 17 - 3, 0, 0.01, [(0, 1 + k % 2), (1, 0.5 + k % 2 / 2)])
    assert check("kernel", lp, pool, requests)[FALLBACKS] == 0
    assert backend.KernelBackend(lp, new_counts()).simplex.columns < 40


def test_limits_that_are_found_together_lie_between_few_rounds_and_many():
    lps = [wordy_case(seed)[0] for seed in range(6)]
    intervals.find_limits(lps)
    for lp in lps:
        found, outward = intervals.limits_of(lp).columns, np.array([[-1], [1]])
        few, many = (intervals.implied_box(lp, intervals.column_box(lp), rounds) for rounds in (1, 40))
        assert (many * outward <= found * outward).all() and (found * outward <= few * outward + 1e-6).all()


def test_a_wrong_presolve_gives_no_answer():
    lp, pool, requests = wordy_case(1)
    kernel = backend.KernelBackend(lp, new_counts())
    assert (kernel.solve(requests, pool).status == OPTIMAL).all()
    kernel = backend.KernelBackend(lp, new_counts())
    kernel._can_tilt = False
    kernel.simplex.entry_value[:] *= 1.01
    assert (kernel.solve(requests, pool).status != OPTIMAL).all()


def test_factors_get_more_memory_when_they_need_it(monkeypatch):
    monkeypatch.setattr(backend, "SPARSE_FROM", 0)
    lp, pool, requests = wordy_case(1)
    kernel = backend.KernelBackend(lp, new_counts())
    kernel._can_tilt = False
    kernel.simplex.sparse.factors.reserve(4)
    is_solved = [(kernel.solve(requests, pool).status == OPTIMAL).all() for _ in range(6)]
    assert is_solved[-1] and not is_solved[0]


@st.composite
def costs(draw):
    points = sorted(draw(st.sets(st.integers(-4, 4), min_size=2, max_size=4)))
    slopes = sorted(draw(st.lists(st.integers(-3, 3), min_size=len(points) - 1, max_size=len(points) - 1)))
    return points, slopes


as_costs = viewer(Costs)


@numba.njit
def combine(address, ratio):
    return in_parallel(as_costs(address), 0, 1, ratio), in_series(as_costs(address), 0, 1, ratio, 1.0)


def combined(a, b, ratio):
    nodes, start = Costs(4, 50), 1
    for node, (points, slopes) in enumerate((a, b)):
        nodes.points[start:][: len(points)], nodes.slopes[start:][: len(slopes)] = points, slopes
        nodes.first[node], nodes.last[node], start = start, start + len(slopes), start + len(points) + 1
    nodes.nodes = 2
    for node in combine(nodes.address, ratio):
        first, last = nodes.first[node], nodes.last[node]
        yield (nodes.points[first : last + 1], nodes.slopes[first:last]) if node >= 0 else None


def height(cost, x):
    heights = np.append(0, np.cumsum(np.diff(cost[0]) * cost[1]))
    return np.interp(x, cost[0], heights, left=inf, right=inf)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(costs(), costs(), st.sampled_from([-2.0, -1.0, 1.0, 2.0]))
def test_combined_costs_against_a_grid(a, b, ratio):
    grid = np.arange(-12, 12.5, 0.5)
    least = (height(a, grid[:, None] - ratio * grid / 2) + height(b, grid / 2)).min(axis=1)
    summed = height(a, grid) + height(b, ratio * grid + 1)
    for both, expected in zip(combined(a, b, ratio), (least, summed), strict=True):
        found, is_finite = height(both, grid) if both else np.full(len(grid), inf), np.isfinite(expected)
        assert (np.isfinite(found) == is_finite).all()
        assert np.diff(found[is_finite]) == pytest.approx(np.diff(expected[is_finite]))

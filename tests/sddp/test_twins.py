"""Where a step exists both compiled and in Python, the two get the same input."""

import numpy as np
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.ambiguity import bind
from pyomo_drmsp.lp.members import cuts_of, heights
from pyomo_drmsp.lp.pool import Pool
from pyomo_drmsp.sddp import selection
from pyomo_drmsp.sddp.compiled import highest
from pyomo_drmsp.sddp.risk import weigh
from pyomo_drmsp.sddp.scheduler import Scheduler
from tests.modeling import store
from tests.support.checks import assert_brackets, solve, tree_optimum
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")


@pytest.mark.parametrize("seed", range(12))
def test_the_passes(seed, monkeypatch):
    """Drawing, solving, weighing, adding a cut if it is better, and learning which outcomes to follow."""
    spec = random_spec(seed, seed % 4 > 0, seed % 2, sets="boxes" if seed % 3 else dr.Entropic)
    options = {"lp_solver": "kernel", "upper_bound": "none", "iteration_limit": 12, "forward_paths": 2}
    compiled, use = solve(build(spec), **options), Scheduler._use
    monkeypatch.setattr(
        Scheduler, "_use", lambda self, choice: (use(self, choice), setattr(self, "compiled", None))
    )
    plain = solve(build(spec), **options)
    np.testing.assert_allclose(plain.log.lower_bound, compiled.log.lower_bound, rtol=1e-9)
    np.testing.assert_allclose(plain.log.upper_bound, compiled.log.upper_bound, rtol=1e-9)
    for ours, theirs in (
        zip(plain.policy._model.pools, compiled.policy._model.pools, strict=True) if plain.policy else ()
    ):
        for node in range(ours.nodes):
            np.testing.assert_allclose(ours.members(node), theirs.members(node), atol=1e-9)


@pytest.mark.parametrize(
    "risk", [dr.LInf(0.1), dr.L1(0.3), dr.L2(0.1), dr.KL(0.1), dr.Wasserstein(0.5), dr.Entropic(2)]
)
def test_the_weights_and_the_offset(risk):
    (region,) = bind(risk, np.array([[0.1, 0.0, 0.3, 0.6]]), np.arange(4.0)[:, None], [None])
    costs = np.random.default_rng(0).integers(-3, 4, (50, 4)).astype(float)
    for plain, compiled in zip(weigh(region, costs), weigh(region, costs, compiled=True), strict=True):
        np.testing.assert_allclose(plain, compiled, atol=1e-12)


def test_the_highest_cuts():
    rng = np.random.default_rng(0)
    slopes, states = rng.normal(size=(300, 3)), rng.normal(size=(200, 3))
    pool = Pool.holding(cuts_of(slopes, rng.random(300) < 0.9, -(slopes**2).sum(axis=1)))
    found = selection.highest_cuts(pool, 0, states)
    assert (found == highest.highest_cuts(pool, 0, states)).all()
    assert heights(pool.members(0)[found[0]], states[0]) == pytest.approx(pool.height(0, states[0]))


@pytest.mark.parametrize(
    ("lp_solver", "cuts"),
    [
        ("kernel", "paper"),
        ("kernel", "multi"),
        ("highs", "single"),
        ("highs", "multi"),
        ("appsi_highs", "single"),
    ],
)
def test_selection_serves_every_back_end_and_kind_of_cut(lp_solver, cuts, monkeypatch):
    dropped, keep = [], selection._keep_highest

    def counting(pool, node, *arguments):
        before, protected = pool.counts[node], keep(pool, node, *arguments)
        dropped.append(before - pool.counts[node])
        return protected

    for name, value in {"_keep_highest": counting, "_FIRST_SELECTION": 6, "_FEWEST_CUTS": 2}.items():
        monkeypatch.setattr(selection, name, value)
    m = store.build()
    for week in m.week.values():
        week.stock.setub(40)  # so that early cuts are made far from the optimum
    results = solve(m, lp_solver=lp_solver, cuts=cuts, iteration_limit=12, upper_bound="none")
    assert sum(dropped) > 0
    assert_brackets(results, tree_optimum(m))

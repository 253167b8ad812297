"""Random plants have the optimum of their whole tree, however they are written."""

import pytest

from tests.modeling import plants
from tests.support import oracle
from tests.support.checks import assert_proves, seeds, solve, tree_optimum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.mark.parametrize("seed", seeds(3, 300))
def test_every_form_has_the_tree_of_the_plant(seed):
    plant = plants.random_plant(seed)
    optimum = oracle.optimum(plants.spec_of(plant))
    assert tree_optimum(plants.in_blocks(plant)) == pytest.approx(optimum, rel=1e-7, abs=1e-7)
    for k, form in enumerate(plants.FORMS):
        m, _ = plants.by_time(plant, form, 3 * seed + k)
        assert tree_optimum(m) == pytest.approx(optimum, rel=1e-7, abs=1e-7), form


@pytest.mark.parametrize("seed", seeds(2, 60))
def test_the_policy_is_optimal_and_sees_no_later_outcome(seed):
    plant = plants.random_plant(seed)
    m, labels = plants.by_time(plant, plants.FORMS[seed % 3], seed)
    results = solve(m, rel_gap=1e-7)
    assert_proves(results, oracle.optimum(plants.spec_of(plant)))
    table = results.policy.simulate(40, record="all")
    assert table.feasible.all()
    inflows = [name for name in table if name.startswith("inflow")]
    buys = [name for name in table if name.startswith(("site.buy", "hour.buy"))]
    if plant.commit:  # only the one unit that is used
        buys = [name for name in buys if table[name].max() > 0]
    seen = [()] * 40
    for label in labels:
        rows = table[table.stage == label]
        before, seen = seen, [(*old, *new) for old, new in zip(seen, rows[inflows].to_numpy(), strict=True)]
        known = [str(each) for each in (before if plant.commit else seen)]
        assert (rows[buys].round(6).groupby(known).nunique() <= 1).all(axis=None)

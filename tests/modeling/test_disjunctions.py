"""Transformed disjunctions, against trying every choice of disjuncts."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from scipy.optimize import linprog

import pyomo_drmsp as dr
from tests.support.checks import assert_proves, seeds, solve, tree_optimum

pytestmark = pytest.mark.filterwarnings("error:The uncertain Param")
METHODS = ["gdp.bigm", "gdp.hull"]


def lots(lot, demands=(1, 3), bounds=lambda b: (0, 10)):
    """Each of two weeks buys at least its demand, which is 2 at first."""
    m = pyo.ConcreteModel()

    @m.Block([1, 2])
    def week(b, t):
        b.demand = pyo.Param(mutable=True, initialize=2)
        b.buy = pyo.Var(bounds=bounds(b))
        b.need = pyo.Constraint(expr=b.buy >= b.demand)
        b.lot = Disjunction(expr=lot(b))
        b.cost = pyo.Objective(expr=b.buy)
        if t > 1:
            b.noise = dr.Uncertainty(b.demand, demands)

    m.stages = dr.Stages(m.week)
    return m


def transform(m, method, how="whole", **options):
    transformation = pyo.TransformationFactory(method)
    if how == "copy":
        return transformation.create_using(m, **options)
    for block in m.week.values() if how == "by block" else [m]:
        transformation.apply_to(block, **options)
    return m


@pytest.mark.parametrize("how", ["whole", "by block", "copy"])
@pytest.mark.parametrize("method", METHODS)
def test_a_smallest_lot(method, how):
    m = transform(lots(lambda b: [[b.buy == 0], [b.buy >= 4]]), method, how)
    assert_proves(solve(m), 4 + 4)
    assert [each.indicator_var.value for each in m.week[1].lot.disjuncts] == [False, True]


@pytest.mark.parametrize("how", ["whole", "by block", "copy"])
@pytest.mark.parametrize("method", METHODS)
def test_a_param_inside_a_disjunct_stays_uncertain(method, how):
    m = lots(lambda b: [[b.buy - 2 * b.demand >= 1], [b.buy >= 6]], (0.5, 9), lambda b: (0, 9))
    results = solve(transform(m, method, how))
    assert_proves(results, 5 + (2 + 9) / 2)
    paths = pd.DataFrame({"path": range(3), "stage": 2, "demand": [1.25, 2.75, 8]})
    assert results.policy.simulate(paths).query("stage == 2").cost.tolist() == pytest.approx([3.5, 6, 8])


@pytest.mark.parametrize("method", METHODS)
def test_an_uncertain_bound_stays_uncertain(method):
    m = lots(lambda b: [[b.buy <= 1], [b.buy >= 4]], (1, 30), lambda b: (0, b.demand + 3))
    transform(m, method)
    if pyo.is_constant(m.week[2].buy.upper):  # as the hull leaves it, in some versions of Pyomo
        with pytest.raises(dr.ModelError, match=r"'week\[2\]\.buy' .*week\[2\]\.demand.* by 5\. Set it"):
            solve(m)
        m.week[2].buy.setub(m.week[2].demand + 3)
    assert_proves(solve(m), 4 + (1 + 30) / 2)


@pytest.mark.parametrize("method", METHODS)
def test_a_product_that_is_zero_in_some_outcomes_only(method):
    m = lots(lambda b: [[(b.demand - 1) * b.buy == 0], [b.buy >= 4]])
    assert_proves(solve(transform(m, method)), 4 + (1 + 4) / 2)


def test_the_users_own_big_m_needs_no_bounds():
    m = lots(lambda b: [[b.buy - b.demand <= -1], [b.buy >= 4]], bounds=lambda b: (0, None))
    assert_proves(solve(transform(m, "gdp.bigm", bigM=100)), 4 + 4)


def test_a_bound_that_is_infinite_in_some_outcome_is_named():
    m = lots(lambda b: [[b.buy <= 1], [b.buy >= 4]], (0, 3), lambda b: (0, 20 / b.demand))
    with pytest.raises(dr.ModelError, match=r"'week\[2\]\.buy' needs finite bounds"):
        solve(transform(m, "gdp.bigm"))


def test_another_transformation_of_an_uncertain_disjunct_is_refused():
    m = lots(lambda b: [[b.buy + b.demand <= 1], [b.buy >= 4]])
    serial = {"threads": 1} if "threads" in pyo.TransformationFactory("gdp.mbigm").CONFIG else {}
    transform(m, "gdp.mbigm", solver=pyo.SolverFactory("highs"), reduce_bound_constraints=False, **serial)
    with pytest.raises(dr.ModelError, match=r"week\[2\]\.lot_disjuncts\[0\].*'gdp.bigm' or 'gdp.hull'"):
        solve(m)


@pytest.mark.parametrize("method", METHODS)
def test_a_state_may_outgrow_its_first_bounds_in_a_loop(method):
    m = pyo.ConcreteModel()
    m.week = pyo.Block([1, 2])
    first, b = m.week.values()
    first.stock, b.stock, b.rent = pyo.Var(bounds=(0, 0)), pyo.Var(bounds=(5, 5)), pyo.Var(bounds=(0, 3))
    b.shed = Disjunction(expr=[[first.stock <= 1], [b.rent >= 3]])
    b.cost = pyo.Objective(expr=b.rent)
    m.stages = dr.Stages(m.week, discount=0.5, repeat_from=2)
    policy = solve(transform(m, method), iteration_limit=3, upper_bound="none").policy
    assert policy.simulate(1, horizon=4).cost.tolist() == pytest.approx([0, 0, 3, 3])


class Nest:
    """Rows `(a + p·s)·(state, x, y) ≤ c + p·d` in the disjuncts 0, or 1 with one of 2 and 3 inside it."""

    CHOICES = ((0,), (1, 2), (1, 3))

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.a, self.s = rng.integers(-3, 4, (4, 3)), rng.integers(-1, 2, (4, 3)) * (rng.random((4, 1)) < 0.5)
        self.c, self.d = rng.integers(1, 6, 4), rng.integers(0, 3, 4)
        self.a[:, 0], self.s[:, 0] = -abs(self.a[:, 0]), 0  # so that buying nothing is feasible
        self.costs, self.growth, self.outcomes = -rng.integers(1, 5, 2), seed % 2, [0, 2, 7]

    def build(self, method):
        m = pyo.ConcreteModel()
        m.week = pyo.Block([1, 2])
        first, b = m.week.values()
        first.p, b.p = (pyo.Param(mutable=True, initialize=1) for _ in range(2))
        first.x = pyo.Var(bounds=(first.p, first.p + 1))
        first.noise = dr.Uncertainty(first.p, [0, 4])
        first.cap = pyo.Constraint(expr=first.x <= first.p)
        b.x, b.y = pyo.Var(bounds=(0, 4 + self.growth * b.p)), pyo.Var(bounds=(0, 5))
        b.outer = Disjunct([0, 1])
        b.outer[1].inner = Disjunct([2, 3])
        for k, disjunct in {**b.outer, **b.outer[1].inner}.items():
            factors = [int(a) + int(s) * b.p for a, s in zip(self.a[k], self.s[k], strict=True)]
            body = sum(factor * var for factor, var in zip(factors, (first.x, b.x, b.y), strict=True))
            disjunct.row = pyo.Constraint(expr=body - int(self.d[k]) * b.p <= int(self.c[k]))
        b.outer[1].choice = Disjunction(expr=list(b.outer[1].inner.values()))
        b.choice = Disjunction(expr=list(b.outer.values()))
        b.cost = pyo.Objective(expr=int(self.costs[0]) * b.x + int(self.costs[1]) * b.y + b.p)
        b.noise = dr.Uncertainty(b.p, self.outcomes)
        m.stages = dr.Stages(m.week)
        transform(m, method)
        first.x.bounds, b.x.bounds = (first.p, first.p + 1), (0, 4 + self.growth * b.p)  # the hull loses them
        return m

    def value(self, state, p):
        rows, sides = self.a + p * self.s, self.c + p * self.d
        bounds = [(state, state), (0, 4 + self.growth * p), (0, 5)]
        found = [linprog([0, *self.costs], rows[k, :], sides[k,], bounds=bounds) for k in self.CHOICES]
        return p + min(each.fun for each in found if each.success)


@pytest.mark.parametrize("seed", seeds(6, 100))
@pytest.mark.parametrize("method", METHODS)
def test_random_nested_disjunctions_on_a_state(method, seed):
    nest = Nest(seed)
    expected = np.mean([nest.value(*pair) for pair in itertools.product([0, 4], nest.outcomes)])
    assert tree_optimum(nest.build(method)) == pytest.approx(expected, abs=1e-5)

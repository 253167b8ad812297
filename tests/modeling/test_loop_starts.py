"""A fixed initial state is a number only on the first turn of a loop."""

import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.support.checks import assert_brackets, solve

LAYOUTS = ["blocks", "one objective", "time"]


def loop(layout, cost, row=None, start=1, later=None, opening=lambda x, y: 0):
    """x is 2 in the loop, unless it is fixed at `later`; y lies in [1, 3]. Rules take (x before, y)."""
    m = pyo.ConcreteModel()
    if layout == "time":
        m.T = pyo.RangeSet(0, 1)
        m.x, m.y = pyo.Var(m.T, bounds=(0, 2)), pyo.Var(m.T, bounds=(1, 3))
        x, y, home = m.x, m.y, m
    else:
        m.stage = pyo.Block([0, 1])
        for b in m.stage.values():
            b.x, b.y = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(1, 3))
        x, y = [b.x for b in m.stage.values()], [b.y for b in m.stage.values()]
        home = m.stage[1] if layout == "blocks" else m
    x[0].fix(start)
    x[1].setlb(2) if later is None else x[1].fix(later)
    if layout == "blocks":
        m.stage[0].cost = pyo.Objective(expr=opening(x[0], y[0]) + y[0])
        home.cost = pyo.Objective(expr=cost(x[0], y[1]))
    else:
        m.cost = pyo.Objective(expr=opening(x[0], y[0]) + y[0] + cost(x[0], y[1]))
    if row:
        home.row = pyo.Constraint(expr=row(x[0], y[1]))
    stages = {"time": m.T} if layout == "time" else {"blocks": m.stage}
    m.stages = dr.Stages(**stages, discount=0.5, repeat_from=1)
    return m


def assert_value(m, value):
    results = solve(m, rel_gap=1e-4, lp_solver="highs")
    assert_brackets(results, value)
    assert results.problem.lower_bound == pytest.approx(value, rel=1e-3)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(
    "use", [lambda x, y: x * y, lambda x, y: y / (1 + x), lambda x, y: pyo.exp(x) * y], ids=["*", "/", "exp"]
)
def test_a_start_that_scales_a_var_is_refused_by_name(layout, start, use):
    with pytest.raises(dr.ModelError, match=r"Objective '.*cost' needs '(stage\[0\]\.x|x\[0\])' as a number"):
        solve(loop(layout, use, start=start))
    with pytest.raises(dr.ModelError, match=r"Constraint '.*row' needs '(stage\[0\]\.x|x\[0\])' as a number"):
        solve(loop(layout, lambda x, y: y, lambda x, y: use(x, y) <= 9, start=start))


@pytest.mark.parametrize("row", [lambda x, y: y >= x**2, lambda x, y: pyo.inequality(x, y, 3)])
def test_so_is_a_square_in_a_row_and_the_side_of_a_range(row):
    with pytest.raises(dr.ModelError, match="only for the first turn"):
        solve(loop("blocks", lambda x, y: y, row))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_is_a_number_before_the_loop(layout):
    m = loop(layout, lambda x, y: y, opening=lambda x, y: 4 * x * y)
    assert_value(m, 5 + 1)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_it_is_a_number_if_the_loop_keeps_its_value(layout):
    assert_value(loop(layout, lambda x, y: x * y, lambda x, y: x * y >= 3, start=2, later=2), 1 + 3)
    with pytest.raises(dr.ModelError, match="only for the first turn"):
        solve(loop(layout, lambda x, y: x * y, start=2, later=1))


def test_a_convex_product_follows_the_state():
    assert_value(loop("blocks", lambda x, y: x**2 + x * y + y**2), 1 + 0.5 * 3 + 0.5 * 7)

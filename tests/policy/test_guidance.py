import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.modeling.cvar import transformed
from pyomo_drmsp.policy.guidance import guiding_states
from tests.support.checks import solve


def ladder(weeks, name="level", most=1e6):
    """Each week ends at 1000 times its number, plus its rain of 0 or 100."""
    m = pyo.ConcreteModel()

    @m.Block(weeks)
    def week(b, t):
        b.rain = pyo.Param(mutable=True, initialize=0)
        b.add_component(name, level := pyo.Var(bounds=(0, most)))
        b.rung = pyo.Constraint(expr=level == 1000 * t + b.rain)
        b.cost = pyo.Objective(expr=level + (m.week[t - 1].component(name) if t > weeks[0] else 0))
        b.noise = dr.Uncertainty(b.rain, [0, 100], ambiguity=dr.LInf(0.1))

    m.stages = dr.Stages(m.week)
    return m


def levels(guide, model):
    with transformed(model) as problem:
        found = guiding_states(guide, problem)
    assert len(found) == len(problem.edges)
    return [
        np.sort((found[k] * problem.left_by(k).state_scale).ravel()).tolist() for k in range(1, len(found))
    ]


@pytest.fixture(scope="module")
def guide():
    return solve(ladder([1, 2, 3, 4])).policy


def test_states_follow_their_stage_when_the_horizon_moves(guide, tmp_path):
    guide.save(tmp_path / "old.policy")
    for source in (guide, tmp_path / "old.policy"):
        assert levels(source, ladder([2, 3, 4, 5])) == [[2000, 2100], [3000, 3100], [3000, 3100]]


def test_states_keep_the_new_bounds_and_need_a_namesake(guide):
    assert levels(guide, ladder([1, 2, 3], most=2050)) == [[1000, 1100], [2000, 2050]]
    assert levels(guide, ladder([1, 2, 3], name="stock")) == [[], []]

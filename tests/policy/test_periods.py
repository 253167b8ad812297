"""A history with one column an hour, for stages of several hours."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.support.checks import solve

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
HISTORY = np.random.default_rng(0).uniform(1, 3, (4, 15))


def model(lengths, first=0, known=1, **horizon):
    """Each hour buys its demand at a price of 1, so a stage costs the sum of its columns."""
    stage_of = dict(enumerate(np.repeat(range(len(lengths)), lengths).tolist(), first))
    m = pyo.ConcreteModel()
    m.T = pyo.Set(initialize=list(stage_of))
    m.demand, m.buy = pyo.Param(m.T, mutable=True, initialize=2), pyo.Var(m.T, bounds=(0, 9))
    m.supply = pyo.Constraint(m.T, rule=lambda m, t: m.buy[t] >= m.demand[t])
    m.cost = pyo.Objective(expr=sum(m.buy.values()))
    noise = {
        day: dr.Uncertainty([m.demand[t] for t in reversed(m.T) if stage_of[t] == day], [[1] * n, [3] * n])
        for day, n in list(enumerate(lengths))[known:]
    }
    m.stages = dr.Stages(time=m.T, stage_of=stage_of, uncertainty=noise, **horizon)
    return m


def policy_of(m):
    return solve(m, lp_solver="highs", iteration_limit=2).policy


def assert_follows(policy, history, lengths, values):
    table = policy.simulate(history, record="all")
    bought = table[table.stage > 0][[f"buy[{k}]" for k in range(max(lengths))]].to_numpy().ravel()
    assert bought[~np.isnan(bought)] == pytest.approx(values.ravel())


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("lengths", [(3, 3, 3), (2, 4, 1), (3, 3)])
def test_columns_are_all_periods_or_the_uncertain_ones(lengths, first, tmp_path):
    policy, history = policy_of(model(lengths, first)), HISTORY[:, : sum(lengths)]
    policy.save(tmp_path / "policy")
    later = history[:, lengths[0] :]
    labelled = pd.DataFrame(history, columns=range(first, first + sum(lengths)))
    for given in (history, labelled, labelled.iloc[:, lengths[0] :]):
        for each in (policy, dr.Policy.load(tmp_path / "policy")):
            assert_follows(each, given, lengths[1:], later)


def test_a_wrong_count_is_told_in_periods():
    with pytest.raises(ValueError, match="8 columns, and the model 9 periods, 6 in its uncertain"):
        policy_of(model((3, 3, 3))).simulate(HISTORY[:, :8])


def test_a_loop_takes_further_turns():
    def build(_=None):
        return model((1, 3, 3), discount=0.5, repeat_from=1)

    assert_follows(policy_of(build()), HISTORY[:, :13], [3], HISTORY[:, 1:13])
    options = {"train": 2, "refit": 2, "lp_solver": "highs", "rel_gap": 0.01}
    flat, by_stage = (
        dr.backtest({"only": build}, paths, **options).costs
        for paths in (HISTORY[:, :6], HISTORY[:, :6].reshape(4, 2, 3)[:, :, ::-1])
    )
    pd.testing.assert_frame_equal(flat, by_stage)

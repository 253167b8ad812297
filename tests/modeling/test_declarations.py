"""The ways to declare uncertainty, and what is said of a wrong declaration."""

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pyomo_drmsp as dr
from pyomo_drmsp.modeling.cvar import compiled
from pyomo_drmsp.modeling.summary import summary
from tests.modeling import store
from tests.modeling.store_by_time import restage, stock
from tests.support.checks import solve, tree_optimum

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def test_the_refusal_of_piecewise_names_a_form_that_works():
    def priced(**form):
        m = stock()
        m.buy.setub(8)
        m.fee = pyo.Var(m.T)
        m.curve = pyo.Piecewise(
            m.T,
            m.fee,
            m.buy,
            pw_pts=[0, 1, 8],
            f_rule=[0, 2, 2],
            pw_constr_type="EQ",
            warning_tol=0.0,
            **form,
        )
        m.cost.expr += sum(m.fee.values())
        return m

    with pytest.raises(dr.ModelError, match="pw_repn='INC'"):
        solve(priced())
    assert store.Values().optimum + 2 <= tree_optimum(priced(pw_repn="INC")) <= store.Values().optimum + 8


def test_independent_uncertainties_have_their_product():
    def model(is_joint):
        m = stock(periods=3, uncertainty=None)
        m.need = pyo.Param(m.T, mutable=True, initialize=1.2)
        m.more = pyo.Constraint(m.T, rule=lambda m, t: m.buy[t] >= m.need[t])
        moves, chances = np.array([[0.9, 0.1], [0.3, 0.7]]), np.array([[0.25, 0.75]])

        def noise(t):
            if not is_joint:
                return [
                    dr.Uncertainty(m.need[t], [0, 2], transition=moves),
                    dr.Uncertainty(m.inflow[t], [0, 4], chances[0], dr.LInf(0.05)),
                ]
            rows = np.kron(moves, chances)[[1] if t == 2 else [0, 0, 1, 1]]  # 1.2 is nearest to 2
            both = [[0, 0], [0, 4], [2, 0], [2, 4]]
            return dr.Uncertainty([m.need[t], m.inflow[t]], both, ambiguity=dr.LInf(0.05), transition=rows)

        return restage(m, uncertainty={t: noise(t) for t in (2, 3)})

    assert tree_optimum(model(False)) == pytest.approx(tree_optimum(model(True)))


@pytest.mark.parametrize("start", [0, 1, 2])
def test_a_known_stage_enters_a_chain_at_its_nearest_outcome(start):
    m = store.build(markov=True)
    m.week[1].inflow = store.INFLOWS[start] + 0.4
    m.week[2].noise.probabilities, m.week[2].noise.transition = None, store.TRANSITION
    assert compiled(m)[1].edges[1].regions[0].nominal.tolist() == pytest.approx(store.TRANSITION[start])


@pytest.mark.parametrize("law", [stats.norm(5, 2), stats.lognorm(1), stats.poisson(40), stats.binom(3, 0.2)])
def test_a_distribution_keeps_its_mean_and_most_of_its_spread(law):
    noise = dr.Uncertainty(stock().inflow[1], law, bins=20)
    values = noise.outcomes[:, 0]
    assert len(values) <= 20
    assert noise.probabilities @ values == pytest.approx(law.mean(), rel=1e-7)
    assert 0.7 <= noise.probabilities @ (values - law.mean()) ** 2 / law.var() <= 1 + 1e-9


def test_a_fault_in_many_rows_is_told_once():
    m = stock(periods=200)
    m.bad = pyo.Constraint(m.T, rule=lambda m, t: t * m.buy[t] * m.stock[t] <= 1)
    with pytest.raises(dr.ModelError, match=r"'bad\[1\]'.*199 more, up to 'bad\[200\]'") as caught:
        solve(m)
    assert len(str(caught.value)) < 250


FAULTS = {
    r"`m.rigid = pyo.Param\(m.T, initialize=..., mutable=True\)`": lambda m: {
        "uncertainty": lambda t: store.noise(m.rigid[t])
    },
    "returns to stage 1 at period 3": lambda m: {"stage_of": lambda t: t % 2},
    "uncertainty for 9, which is none of its stages 1 to 4": lambda m: {
        "uncertainty": {9: store.noise(m.inflow[2])}
    },
    "failed for stage 1 with KeyError": lambda m: {"uncertainty": lambda t: store.noise(m.inflow[t - 1])},
    "of type int": lambda m: {"uncertainty": lambda t: [1, 2]},
    "'bye' in decide_before=.*'buy'": lambda m: {"decide_before": "bye"},
    "placement 'x'": lambda m: {"placement": {m.stock: lambda t: "x"}},
    "No Var is indexed by the time": lambda m: {"time": range(11, 15), "uncertainty": None},
    "time=buy, which is no Set": lambda m: {"time": m.buy},
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_bad_argument_is_named(words):
    m = stock()
    m.rigid = pyo.Param(m.T, initialize=lambda m, t: 10 * t)
    with pytest.raises(dr.ModelError, match=words):
        compiled(restage(m, **FAULTS[words](m)))


def test_the_summary_has_the_stages_their_outcomes_and_their_states():
    assert summary(compiled(stock(periods=9))[1]).splitlines()[::2] == [
        "9 stages, to minimize",
        "  stages 2 to 8: 2 variables, 1 constraint, 3 outcomes of inflow; 1 state: stock",
    ]

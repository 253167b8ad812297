"""Bad models are refused by name, all faults at once, and stay as they were."""

import sys

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.modeling import cvar
from tests.modeling import store
from tests.support.checks import solve


def row(expression):
    return lambda m, b: b.add_component("bad", pyo.Constraint(expr=expression(m, b)))


def noise(param="inflow", outcomes=store.INFLOWS, **arguments):
    def spoil(m, b):
        b.del_component(b.noise)
        b.rigid = pyo.Param(initialize=1)
        b.noise = dr.Uncertainty(b.component(param), outcomes, **arguments)

    return spoil


def stray(m, b):
    m.stray = pyo.Var()
    b.bad = pyo.Constraint(expr=b.buy >= m.stray)


def unset(m, b):
    b.blank = pyo.Param(mutable=True)
    b.bad = pyo.Constraint(expr=b.buy >= b.blank[None])


FAULTS = {
    "nonlinear": (row(lambda m, b: b.buy * b.stock <= 1), "'week[2].bad' has the nonlinear"),
    "hidden": (row(lambda m, b: b.buy * (1 + b.inflow * b.buy) ** 3 <= 1), "'week[2].bad' has the nonlinear"),
    "later": (row(lambda m, b: b.buy <= m.week[3].buy), "'week[3].buy' of a later stage"),
    "no stage": (stray, "'stray', which is in no stage"),
    "no value": (unset, "'week[2].blank', which has no numeric value"),
    "foreign param": (row(lambda m, b: b.buy <= m.week[3].inflow), "Param 'week[3].inflow' in 'week[2]'"),
    "foreign bound": (lambda m, b: b.buy.setub(m.week[3].inflow), "Var 'week[2].buy' uses the uncertain"),
    "undefined": (row(lambda m, b: b.buy <= pyo.log(b.inflow)), "'week[2].bad' is NaN"),
    "immutable": (noise("rigid"), "'week[2].rigid' is not mutable"),
    "a var": (noise("buy"), "'week[2].buy' is not a mutable Param"),
    "shape": (noise(outcomes=[[1, 2], [3, 4]]), "'week[2].noise': the outcomes have the shape"),
    "no outcomes": (noise(outcomes=[]), "'week[2].noise': the outcomes have the shape"),
    "nan": (noise(outcomes=[1, np.nan]), "'week[2].noise': row 1"),
    "negative": (noise(probabilities=[-0.1, 0.6, 0.5]), "'week[2].noise': the probabilities must not"),
    "sum": (noise(probabilities=[0.1, 0.6, 0.5]), "'week[2].noise': the probabilities sum to 1.2"),
    "empty set": (noise(ambiguity=dr.Box([0.5] * 3, [0.6] * 3)), "'week[2].noise'"),
    "no sample size": (noise(ambiguity=dr.LInf(confidence=0.9)), "sample_size"),
    "transition": (
        noise(transition=store.TRANSITION[:2]),
        "'week[2].noise': the transition matrix has 2 rows",
    ),
    "senses": (lambda m, b: b.cost.set_sense(pyo.maximize), "'week[2].cost' to maximize"),
    "two objectives": (lambda m, b: m.add_component("total", pyo.Objective(expr=b.buy)), "'total'"),
    "two sets": (lambda m, b: b.add_component("more", store.noise(b.start, 0.2)), "'week[2].more'"),
    "top-level noise": (lambda m, b: m.add_component("more", store.noise(b.start)), "'more' is in no stage"),
    "discount": (lambda m, b: setattr(m.stages, "discount", -1), "discount=-1"),
    "endless": (lambda m, b: setattr(m.stages, "repeat_from", 2), "discount below 1"),
    "no stages": (lambda m, b: m.del_component(m.stages), "declares no stages"),
}


def apply(name):
    return lambda m: pyo.TransformationFactory(name).apply_to(m)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_and_the_model_kept(fault):
    m, (spoil, words) = store.build(), FAULTS[fault]
    spoil(m, m.week[2])
    before = store.printed(m)
    for use in (solve, apply("drmsp.cvar"), apply("drmsp.extensive_form")):
        with pytest.raises(dr.ModelError) as caught:
            use(m)
        assert words in str(caught.value)
        assert store.printed(m) == before


def test_faults_of_the_model_and_the_options_come_together():
    m = store.build()
    for fault in ("nonlinear", "senses", "sum"):
        FAULTS[fault][0](m, m.week[2])
    FAULTS["no stage"][0](m, m.week[3])
    FAULTS["empty set"][0](m, m.week[4])
    with pytest.raises(dr.ModelError) as caught:
        solve(m, rel_gab=0.1, lp_solver="hihgs")
    names = ["week[2].bad", "week[2].cost", "week[2].noise", "stray", "week[4].noise", "rel_gap", "highs"]
    assert all(f"'{name}'" in str(caught.value) for name in names)
    assert len(caught.value.faults) == len(names)


def test_an_expression_too_deep_to_read_is_named():
    m = store.build()
    nested = m.week[2].buy
    for _ in range(sys.getrecursionlimit()):
        nested = 0.999 * nested + m.week[2].stock
    m.week[2].deep = pyo.Constraint(expr=nested >= 0)
    with pytest.raises(dr.ModelError, match=r"week\[2\].deep"):
        solve(m)


@pytest.mark.parametrize("name", ["drmsp.cvar", "drmsp.extensive_form"])
def test_an_unknown_option_of_a_transformation_is_named(name):
    with pytest.raises(dr.ModelError, match="no option 'max_node'"):
        pyo.TransformationFactory(name).apply_to(store.build(), max_node=3)


def test_an_interrupted_transformation_is_undone(monkeypatch):
    def interrupt(block, *arguments):
        if block.index() == 3:
            raise KeyboardInterrupt
        return write_block(block, *arguments)

    m, write_block = store.build(), cvar.write_block
    before = store.printed(m)
    monkeypatch.setattr(cvar, "write_block", interrupt)
    with pytest.raises(KeyboardInterrupt):
        solve(m)
    assert store.printed(m) == before

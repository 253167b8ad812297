"""Whatever a model says is either solved or named."""

import pyomo.environ as pyo
import pytest
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.dae import ContinuousSet, DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements
from pyomo.network import Arc, Port

import pyomo_drmsp as dr
from tests.modeling import store
from tests.modeling.store import PRICES, Values
from tests.support.checks import assert_proves, solve

pytestmark = pytest.mark.filterwarnings("error:The uncertain Param")


@declare_custom_block("Machine", new_ctype=True)
class MachineData(BlockData):
    pass


def transform(m, *names, **options):
    for name in names:
        pyo.TransformationFactory(name).apply_to(m, **options)
    return m


def arc(host, b):
    """Each of these makes `b.extra[1]` at least 2."""
    host.plant, host.town = Port(initialize={"flow": b.extra[1]}), Port(initialize={"flow": b.extra[2]})
    host.odd = Arc([1], rule=lambda *_: (host.plant, host.town))


def disjunction(host, b):
    host.odd = Disjunction(expr=[[b.extra[1] >= 3], [b.extra[1] >= b.extra[2]]])


def lone_disjunct(host, b):
    host.odd = Disjunct()
    host.odd.least = pyo.Constraint(expr=b.extra[1] >= 2)


def logic(host, b):
    b.runs = pyo.BooleanVar()
    b.switch = pyo.Var(within=pyo.Binary)
    b.runs.associate_binary_var(b.switch)
    b.least = pyo.Constraint(expr=b.extra[1] >= 2 * b.switch)
    host.odd = pyo.LogicalConstraint(expr=b.runs)


def complementarity(host, b):
    host.odd = Complementarity(expr=complements(b.extra[1] >= 0, b.extra[1] - b.extra[2] >= 0))


def sos(host, b):
    host.odd = pyo.SOSConstraint(var=b.extra, sos=1)


def derivative(host, b):
    host.time = ContinuousSet(bounds=(0, 1))
    host.level = pyo.Var(host.time)
    host.odd = DerivativeVar(host.level)
    host.rate = pyo.Constraint(host.time, rule=lambda _, t: host.odd[t] == b.extra[1])
    host.rise = pyo.Constraint(expr=host.level[1] >= host.level[0] + 2)


def integral(host, b):
    host.time = ContinuousSet(bounds=(0, 1))
    host.odd = Integral(host.time, wrt=host.time, rule=lambda _, t: b.extra[1])
    host.least = pyo.Constraint(expr=host.odd >= 2)


def custom_block(host, b):
    host.odd = Machine()  # noqa: F821
    host.odd.least = pyo.Constraint(expr=b.extra[1] >= 2)


REMEDIES = {
    arc: ["network.expand_arcs"],
    disjunction: ["gdp.bigm"],
    logic: ["contrib.logical_to_disjunctive", "gdp.bigm"],
    complementarity: ["mpec.simple_disjunction", "gdp.bigm"],
    derivative: ["dae.finite_difference"],
    integral: ["dae.finite_difference"],
}


def build(add, place="stage"):
    m = store.build()
    b = m.week[1]
    b.extra = pyo.Var([1, 2], bounds={1: (0, 9), 2: (2, 9)})
    b.cost.expr += 10 * b.extra[1]
    b.part = pyo.Block()
    host = {"stage": b, "sub-block": b.part, "top": m}[place]
    add(host, b)
    return m, host


@pytest.mark.parametrize("place", ["stage", "sub-block", "top"])
@pytest.mark.parametrize("add", [*REMEDIES, lone_disjunct, sos, custom_block])
def test_a_component_that_is_not_understood_is_refused_by_name(add, place):
    m, host = build(add, place)
    with pytest.raises(dr.ModelError) as caught:
        solve(m)
    (fault,) = [each for each in caught.value.faults if f"'{host.odd.name}' cannot be solved" in each]
    assert all(f"'{name}'" in fault for name in REMEDIES.get(add, []))


@pytest.mark.parametrize("add", REMEDIES)
def test_the_advised_transformation_gives_the_optimum(add):
    m, host = build(add, "sub-block")
    transform(host if add is integral else m, *REMEDIES[add])
    assert_proves(solve(m, rel_gap=1e-8), Values().optimum + 20)
    assert m.week[1].extra[1].value == pytest.approx(2)


@pytest.mark.parametrize("add", [arc, logic, lone_disjunct, sos, custom_block])
@pytest.mark.parametrize("whole_block", [False, True])
def test_a_deactivated_component_passes(add, whole_block):
    m, host = build(add, "sub-block")
    (host if whole_block else host.odd).deactivate()
    assert_proves(solve(m, rel_gap=1e-8), Values().optimum)


def test_components_that_restrict_nothing_pass():
    m = store.build()
    b = m.week[2]
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    b.names, b.numbers, b.view = pyo.Set(initialize=["a"]), pyo.RangeSet(2), pyo.SetOf([1])
    b.time, b.port, b.flag = ContinuousSet(bounds=(0, 1)), Port(initialize=[b.buy]), pyo.BooleanVar()
    b.action, b.check = pyo.BuildAction(rule=lambda _: None), pyo.BuildCheck(rule=lambda _: True)
    b.function, b.none_yet = pyo.ExternalFunction(abs), pyo.LogicalConstraintList()
    b.both = pyo.Reference([b.buy, b.balance])
    assert_proves(solve(m, rel_gap=1e-8), Values().optimum)


def test_an_arc_between_stages_hands_on_a_state():
    m = store.build()
    b = m.week[2]
    b.before = pyo.Var()
    b.balance.set_value(store.balance(b, b.before))
    m.week[1].outlet, b.inlet = Port(initialize={"x": m.week[1].stock}), Port(initialize={"x": b.before})
    m.link = Arc(source=m.week[1].outlet, destination=b.inlet)
    assert_proves(solve(transform(m, "network.expand_arcs"), rel_gap=1e-8), Values().optimum)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda m, b: b.balance.set_value(b.stock <= m.week[2].stock + pyo.value(b.inflow) + b.buy - 3),
        lambda m, b: b.balance.set_value(b.stock <= m.week[2].stock + 0 * b.inflow * b.buy + b.buy - 3),
        lambda m, b: b.balance.deactivate(),
    ],
    ids=["old number", "times zero", "deactivated"],
)
def test_an_uncertain_param_that_stands_nowhere_is_named(spoil):
    m = store.build()
    m.week[3].shown = pyo.Expression(expr=2 * m.week[3].inflow)
    spoil(m, m.week[3])
    with pytest.warns(UserWarning, match=r"Param 'week\[3\]\.inflow' stands in no active") as caught:
        solve(m)
    assert [each.filename.endswith("checks.py") for each in caught] == [True]


@pytest.mark.parametrize("place", ["bound", "cost", "constant"])
def test_a_param_in_a_bound_or_a_cost_alone_is_in_use(place):
    m = store.build(radius=0)
    b = m.week[4]
    b.balance.deactivate()
    b.buy.setlb(b.inflow if place == "bound" else 1)
    b.cost.expr = PRICES[3] * {"bound": b.buy, "cost": b.inflow * b.buy, "constant": b.inflow}[place]
    table = solve(m).policy.simulate(20).query("stage == 4")
    assert table.cost.to_numpy() == pytest.approx(PRICES[3] * table.inflow)

import gzip
import json
import os

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.formats import ModelFileError, ModelFileWarning, read_model, write_model
from tests.formats.documents import optimum
from tests.formats.reference import document_optimum
from tests.paths import DATA, needs_data
from tests.support import random_models
from tests.support.checks import seeds, tree_optimum

pytestmark = pytest.mark.filterwarnings("error::pyomo_drmsp.formats.ModelFileWarning")


def build(stages=3, lag=1, markov=(), sense=pyo.minimize, domain=pyo.Reals, ambiguity=None, **horizon):
    """Random numbers stand in costs, bounds, both sides of a range and coefficients, not all affinely."""
    rng = np.random.default_rng(0)
    m = pyo.ConcreteModel()

    @m.Block(range(stages))
    def day(b, t):
        b.p = pyo.Param(["need", "yield", "cap"], mutable=True, initialize=1)
        need, crop = b.p["need"], b.p["yield"]
        b.order = pyo.Var(bounds=(0, 3), within=domain)
        b.stock = pyo.Var([1], bounds=(0, 4 + crop))
        b.extra = pyo.Var(bounds=(0, None))
        b.cap = pyo.Var(bounds=(0, b.p["cap"]))
        b.fee = pyo.Var(initialize=0.5)
        b.fee.fix()
        arrived = crop * m.day[t - lag].order if t >= lag else 0
        before = 0.9 * m.day[t - 1].stock[1] if t else 1
        b.flow = pyo.Constraint(expr=(need, before + arrived + b.extra + b.cap - b.stock[1], 9 + 2 * need))
        b.limit = pyo.Constraint(expr=(0, b.cap + b.order, 3.5))
        cost = b.order + (3 + crop**2) * b.extra + 2.5 * b.cap + b.fee * need + 0.1 * b.stock[1] + 2
        b.cost = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
        outcomes = np.column_stack([rng.uniform([0, 2], [2, 5]), rng.uniform(0.5, 1.5, 2), [0.25, 1e30]])
        chances = {"transition": [[1, 0], [0.3, 0.7]]} if t in markov else {"probabilities": [0.4, 0.6]}
        b.noise = dr.Uncertainty(b.p, outcomes, ambiguity=ambiguity if t else None, **chances)

    m.stages = dr.Stages(m.day, **horizon)
    return m


FINITE = {
    "plain": {},
    "one stage": {"stages": 1},
    "lags": {"stages": 5, "lag": 3},
    "maximise": {"sense": pyo.maximize},
    "discount": {"discount": 0.8},
    "growth": {"discount": 1.2},
    "markov": {"markov": (1, 2), "discount": 0.9},
    "markov in the middle": {"stages": 4, "markov": (2,)},
    "integer": {"domain": pyo.Integers},
    "binary": {"domain": pyo.Binary},
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.sof.json"


@pytest.mark.parametrize("options", FINITE.values(), ids=FINITE)
def test_the_file_has_the_models_optimum_and_reads_back_to_it(options, path):
    write_model(build(**options), path)
    expected = pytest.approx(tree_optimum(build(**options)), rel=1e-6)
    assert document_optimum(json.loads(path.read_text())) == expected
    assert tree_optimum(read_model(path)) == expected


@pytest.mark.parametrize("seed", seeds(10, 200))
@pytest.mark.filterwarnings("ignore:The uncertain Param")  # a random model need not use each
def test_random_models_read_back(seed, path):
    spec = random_models.random_spec(seed, markov=seed % 2 == 1, integers=None if seed % 5 else "general")
    model = random_models.build(spec)
    for noise in model.component_objects(dr.Uncertainty):
        noise.ambiguity = None
    write_model(model, path)
    expected = tree_optimum(model)  # None if there is no optimum
    assert tree_optimum(read_model(path)) == (None if expected is None else pytest.approx(expected, abs=1e-5))


@pytest.mark.parametrize("options", [{"stages": 2, "markov": (1,)}, {"lag": 2}], ids=["markov", "lags"])
def test_a_cycle_reads_back(options, path):
    model = build(**options, discount=0.3, repeat_from=options.get("lag", 1))
    write_model(model, path)
    assert optimum(read_model(path), 2e-3) == pytest.approx(optimum(model, 2e-3), rel=2e-3)


def test_the_ambiguity_is_left_out_with_a_warning_and_can_be_given_again(path):
    model = build(markov=(1, 2), ambiguity=dr.LInf(0.2))
    model.day[2].noise.transition = [[1, 0], [1, 0]]
    with pytest.warns(ModelFileWarning, match="cannot hold the ambiguity"):
        write_model(model, path)
    assert optimum(read_model(path, dr.LInf(0.2))) == pytest.approx(tree_optimum(model), rel=1e-6)
    assert optimum(read_model(path)) < tree_optimum(model) - 0.01


def test_an_outcome_that_no_row_reaches_stays_in_the_file(path):
    model = build(stages=4, markov=(2, 3))
    model.day[2].noise.transition = [[1, 0], [1, 0]]
    write_model(model, path)
    assert len(read_model(path).stage[3].noise.outcomes) == 2


def as_sddp_jl_reads(document):
    """It keeps each random variable's last product, which then replaces all other costs of that variable."""
    for entry in document["subproblems"].values():
        function, random = entry["subproblem"]["objective"]["function"], entry["random_variables"]
        kept = {}
        for term in function.get("quadratic_terms", []):
            price, variable = sorted((term["variable_1"], term["variable_2"]), key=lambda x: x not in random)
            kept[price] = (variable, term)
        if by_variable := dict(kept.values()):
            function["quadratic_terms"] = list(by_variable.values())
            function["affine_terms"] = [
                t for t in function["affine_terms"] if t["variable"] not in by_variable
            ]
    return document


COSTS = {
    "one product": lambda p, q, x, y: p * x + y + q,
    "one price, two Vars": lambda p, q, x, y: p * (x + 2 * y) + q,
    "a price and a fee": lambda p, q, x, y: (p + 3) * x + q * y,
    "two prices, one Var": lambda p, q, x, y: (p - q) * x + y,
    "not affine": lambda p, q, x, y: p * q * (x + y) + p,
}


@pytest.mark.filterwarnings("error:The uncertain Param")
@pytest.mark.parametrize("cost", COSTS.values(), ids=COSTS)
@pytest.mark.parametrize("sign", [1, -1])
def test_sddp_jl_loses_no_term_of_an_objective(cost, sign, path):
    m, outcomes = pyo.ConcreteModel(), [[2, 1], [7, 3]]
    m.day = pyo.Block([1, 2])
    first, b = m.day.values()
    first.x, b.y = pyo.Var(bounds=(2, 5)), pyo.Var(bounds=(3, 5))
    b.p, b.q = pyo.Param(mutable=True, initialize=0), pyo.Param(mutable=True, initialize=0)
    b.cost = pyo.Objective(expr=sign * cost(b.p, b.q, first.x, b.y), sense=sign)
    b.noise = dr.Uncertainty([b.p, b.q], outcomes)
    m.stages = dr.Stages(m.day, discount=1.5)
    write_model(m, path)
    expected = pytest.approx(sign * 1.5 * np.mean([cost(p, q, 2, 3) for p, q in outcomes]))
    document = json.loads(path.read_text())
    assert document["validation_scenarios"] == []
    assert document_optimum(document) == expected
    assert document_optimum(as_sddp_jl_reads(document)) == expected
    assert optimum(read_model(path)) == expected


def test_names_survive(path):
    write_model(build(), path)
    day = read_model(path).stage[2]
    assert day.stock[1].lb == 0
    assert day.p["need"] is day.noise.params[0]
    assert day.constraint["limit"].ub == 3.5


def test_a_transformed_model_is_written_as_its_author_wrote_it(path):
    write_model(build(), path)
    packed = path.with_suffix(".json.gz")
    write_model(pyo.TransformationFactory("drmsp.cvar").create_using(build()), packed)
    assert gzip.decompress(packed.read_bytes()) == path.read_bytes()


def test_a_failure_leaves_the_old_file(path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path.write_text("old")
    with pytest.raises(dr.ModelError):
        write_model(pyo.ConcreteModel(), path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"model\.sof\.json.*No space"):
        write_model(build(), path)
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]


def test_mspformat_cannot_be_written(tmp_path):
    with pytest.raises(ModelFileError, match="only StochOptFormat"):
        write_model(build(), tmp_path / "model.problem.json")


@needs_data
@pytest.mark.parametrize("options", [*FINITE.values(), {"discount": 0.9, "repeat_from": 1}])
def test_the_file_follows_the_schema(options, path):
    from jsonschema import Draft7Validator

    schema = json.loads((DATA / "formats" / "sof-1.schema.json").read_text())
    # MathOptFormat's own schema is remote, so only its outline is checked.
    schema["properties"]["subproblems"]["additionalProperties"]["properties"]["subproblem"] = {
        "required": ["version", "variables", "objective", "constraints"],
        "properties": {"variables": {"uniqueItems": True}, "constraints": {"uniqueItems": True}},
    }
    write_model(build(**options), path)
    Draft7Validator(schema).validate(json.loads(path.read_text()))

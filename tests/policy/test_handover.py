"""A policy decides the same from its file alone, and after a pickle."""

import copy
import dataclasses
import datetime
import json
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.policy import storage
from tests.modeling import store
from tests.policy.test_files import VERSION_1
from tests.support.checks import seeds, solve
from tests.support.random_models import build, random_spec

pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")
STRANGER = """
import pickle, sys
import pyomo_drmsp as dr
policy, (results, run) = dr.Policy.load("plan.policy"), pickle.load(open("objects", "rb"))
tables = [each.simulate(40, record=["all", "balance"]) for each in (policy, results.policy)]
assert not any(name.startswith("tests") for name in sys.modules)
pickle.dump((tables, run.step([1.5]), run.cost), open("answers", "wb"))
"""
KINDS = [
    {},
    {"markov": True},
    {"complete": False},
    {"integers": "general"},
    *({"sets": make} for make in (dr.L1, dr.L2, dr.KL, dr.Wasserstein)),
    {"sets": lambda radius: dr.Entropic(radius + 0.1)},
]


def test_a_process_that_never_saw_the_model_decides_the_same(tmp_path):
    results = solve(store.build(markov=True, discount=0.9), iteration_limit=2, lp_solver="highs")
    results.policy.save(tmp_path / "plan.policy")
    (run := results.policy.start()).step()
    (tmp_path / "objects").write_bytes(pickle.dumps((results, run)))
    subprocess.run([sys.executable, "-c", STRANGER], cwd=tmp_path, check=True)
    tables, decisions, cost = pickle.loads((tmp_path / "answers").read_bytes())
    ours = results.policy.simulate(40, record=["all", "balance"])
    assert all(table.equals(ours) for table in tables)
    assert decisions.equals(run.step([1.5])) and cost == run.cost


@pytest.mark.parametrize("seed", seeds(4, 270))
def test_random_models_come_back_whole(seed, tmp_path):
    spec, rng = random_spec(seed, **KINDS[seed % len(KINDS)]), np.random.default_rng(seed)
    units = (1, 1) if seed % len(KINDS) in (3, 8) else 10.0 ** rng.integers(-3, 5, 2)
    cuts = "paper" if seed % (2 * len(KINDS)) == 0 else "single"
    if (policy := solve(build(spec, *units), iteration_limit=3, cuts=cuts).policy) is None:
        return
    policy.save(tmp_path / "a")
    (loaded := dr.Policy.load(tmp_path / "a")).save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()
    options = {"record": ["all", "links" if spec.top_level and len(build(spec).links) else "rows"]}
    table = policy.simulate(6, distribution="worst_case", **options)
    others = table[["path", "stage"]].join(table.filter(like="p[") * 0.9)
    for twin in (loaded, pickle.loads(pickle.dumps(policy))):
        pd.testing.assert_frame_equal(
            twin.simulate(6, distribution="worst_case", **options), table, rtol=1e-9
        )
        pd.testing.assert_frame_equal(twin.simulate(others, **options), policy.simulate(others, **options))


class Driest:
    def worst_case(self, costs, nominal, outcomes):
        return max([nominal, np.array([0.6, 0.3, 0.1])], key=lambda row: row @ costs)


def with_set(ambiguity, **law):
    m = store.build()
    m.week[3].del_component("noise")
    m.week[3].noise = dr.Uncertainty(m.week[3].inflow, store.INFLOWS, ambiguity=ambiguity, **law)
    return m


def with_a_limit():
    m = pyo.TransformationFactory("drmsp.cvar").create_using(store.build())
    m.week[1].drmsp.limit = pyo.Constraint(expr=m.week[1].drmsp.risk <= 9)
    return m


@pytest.mark.parametrize(
    "make",
    [
        lambda: store.build(discount=0.5, repeat_from=2, markov=False),
        lambda: with_set(dr.Intervals(0.9), sample_size=30),
        lambda: with_set(Driest()),
        with_a_limit,
    ],
    ids=["loop", "intervals", "own set", "limit"],
)
def test_other_kinds_of_model_come_back_whole(make, tmp_path):
    policy = solve(make(), iteration_limit=6).policy
    policy.save(tmp_path / "a")
    options = {"horizon": 4, "record": ["all", "balance"]}
    assert dr.Policy.load(tmp_path / "a").simulate(8, **options).equals(policy.simulate(8, **options))
    twin = pickle.loads(pickle.dumps(policy))
    assert twin.cuts(1).equals(policy.cuts(1))
    assert twin.cost_to_go(2, {"stock": 1}).hull_value == policy.cost_to_go(2, {"stock": 1}).hull_value


def test_what_needs_the_users_code_asks_for_the_model(tmp_path):
    m = with_set(Driest())
    m.f = pyo.ExternalFunction(lambda x: x**3 + 1)
    m.week[2].cost.expr += m.f(m.week[2].inflow)
    (policy := solve(m).policy).save(tmp_path / "a")
    alone = dr.Policy.load(tmp_path / "a")
    assert alone.simulate(9).equals(policy.simulate(9))
    with pytest.raises(ValueError, match=r"'Driest'.*Pass the model"):
        alone.simulate(1, distribution="worst_case")
    with pytest.raises(ValueError, match=r"ExternalFunction.*pass the model"):
        alone.start(2, {"stock": 0}).step([0.5])


def test_the_file_holds_every_field_of_a_stages_lp(policy, tmp_path):
    policy.save(tmp_path / "a")
    pairs = zip(
        storage.read(tmp_path / "a").problem.stages, policy._model.problem.original.stages, strict=True
    )
    for ours, theirs in pairs:
        for field in dataclasses.fields(StageLP):
            np.testing.assert_equal(getattr(ours.lp, field.name), getattr(theirs.lp, field.name), field.name)


def test_dates_and_formulas_survive():
    m, days = pyo.ConcreteModel(), [datetime.date(2030, 1, day) for day in (1, 2)]

    @m.Block(days)
    def day(b, _):
        b.wind, b.buy = pyo.Param(mutable=True, initialize=3), pyo.Var()
        power = pyo.Expr_if(b.wind <= 10, b.wind**3 / 100, pyo.log(b.wind) + abs(b.wind - 20))
        b.load, b.cost = pyo.Constraint(expr=b.buy >= 50 - power), pyo.Objective(expr=b.buy)
        b.noise = dr.Uncertainty(b.wind, [2, 4])

    m.stages = dr.Stages(m.day)
    policy = pickle.loads(pickle.dumps(solve(m).policy))
    run = policy.start()
    assert policy.stages == days
    assert [run.step([wind])["buy"] for wind in (5, 12)] == pytest.approx([48.75, 42 - np.log(12)])


def test_a_copy_of_a_run_goes_its_own_way(policy):
    (run := policy.start()).step()
    for twin in (copy.copy(run), copy.deepcopy(run)):
        twin.step([0])
        assert (twin.stage, run.stage) == (3, 2)


def test_the_log_keeps_further_columns(policy, tmp_path):
    log = policy.log.assign(statistical_bound=np.where(policy.log.iteration == 1, 7.0, np.nan))
    dr.Policy(policy._model, policy._plan.choice, log).save(tmp_path / "a")
    pd.testing.assert_frame_equal(dr.Policy.load(tmp_path / "a").log, log)


def test_an_older_file_asks_for_its_model_once(tmp_path):
    with pytest.raises(dr.PolicyFileError, match=r"Policy.load\(path, model\)"):
        dr.Policy.load(VERSION_1)
    (old := dr.Policy.load(VERSION_1, store.build())).save(tmp_path / "new")
    assert dr.Policy.load(tmp_path / "new").simulate(9, record="all").equals(old.simulate(9, record="all"))


def places(entry):
    for key, value in entry.items() if isinstance(entry, dict) else enumerate(entry):
        yield entry, key
        yield from places(value) if isinstance(value, dict | list) else ()


def test_a_model_with_a_wrong_entry_is_refused_or_runs(policy, tmp_path):
    policy.save(tmp_path / "a")
    with zipfile.ZipFile(tmp_path / "a") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    model, rng, refused = json.loads(members["model.json"]), np.random.default_rng(0), 0
    entries, wrong = list(places(model)), [None, -1, 0, 1, 3, 10**9, 1.5, "__import__", [], {}, True]
    for _ in (trials := seeds(50, 4000)):
        owner, key = entries[rng.integers(len(entries))]
        right, owner[key] = owner[key], wrong[rng.integers(len(wrong))]
        with zipfile.ZipFile(tmp_path / "b", "w") as archive:
            for name, content in {**members, "model.json": json.dumps(model)}.items():
                archive.writestr(name, content)
        owner[key] = right
        try:
            loaded = dr.Policy.load(tmp_path / "b")
        except dr.PolicyFileError:
            refused += 1
        else:
            assert len(loaded.simulate(1, record="all")) == store.STAGES
    assert refused > len(trials) / 2

import gzip
import tracemalloc
from contextlib import contextmanager

import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.formats import ModelFileError, ModelFileWarning, read_model, transitions
from tests.formats.documents import optimum, save
from tests.support.checks import tree_optimum

VALUES = [[2.0, 5.0], [1.0, 4.0]]
TRANSITION = [[0.9, 0.1], [0.3, 0.7]]


def variable(name, stage, obj, ub="inf", kind="CONTINUOUS"):
    listed = [each if isinstance(each, list) else [each] for each in (obj, 0, ub)]
    return {"name": name, "stage": stage, "type": kind, **dict(zip(("obj", "lb", "ub"), listed, strict=True))}


def row(kind, rhs, *terms):
    lhs = [{"name": name, "stage": stage, "coefficient": factor} for name, stage, factor in terms]
    return {"name": "", "type": kind, "lhs": lhs, "rhs": rhs}


def problem(kind="CONTINUOUS"):
    variables = [
        variable("seed", 0, -2, 3.5, kind),
        variable("water", 1, [{"MUL": "w"}, {"MUL": -0.5}], "w"),
        variable("sold", 2, [{"ADD": "w"}, {"ADD": 1}, {"MUL": [{"ADD": "w"}, {"ADD": [2]}]}]),
    ]
    harvest = row(
        "LEQ", [1], ("sold", 2, [0.5]), ("sold", 2, [0.5]), ("seed", 0, [{"ADD": "w"}, {"MUL": -1}])
    )
    thirst = row("GEQ", [0], ("water", 1, [2]), ("sold", 2, [-1]))
    return {
        "version": "MSMLP 1.1",
        "maximize": True,
        "variables": variables,
        "constraints": [harvest, thirst],
    }


def lattice():
    nodes = {"start": {"stage": 0, "state": {}, "successors": {"a0": 0.4, "a1": 0.6}}}
    for k, chances in enumerate(TRANSITION):
        nodes[f"a{k}"] = {
            "stage": 1,
            "state": {"w": VALUES[0][k]},
            "successors": {"b0": chances[0], "b1": chances[1]},
        }
        nodes[f"b{k}"] = {"stage": 2, "state": {"w": VALUES[1][k]}, "successors": {}}
    return nodes


def the_same_in_pyomo(domain=pyo.Reals, ambiguity=None):
    m = pyo.ConcreteModel()
    m.s = pyo.Block(range(3))
    sow, grow, sell = m.s.values()
    grow.w, sell.w = pyo.Param(mutable=True, initialize=1), pyo.Param(mutable=True, initialize=1)
    sow.seed = pyo.Var(bounds=(0, 3.5), within=domain)
    grow.water, sell.sold = pyo.Var(bounds=(0, grow.w)), pyo.Var(bounds=(0, None))
    sell.harvest = pyo.Constraint(expr=sell.sold <= 1 + sell.w * sow.seed)
    sell.thirst = pyo.Constraint(expr=sell.sold <= 2 * grow.water)
    profit = -2 * sow.seed - grow.w / 2 * grow.water + (sell.w + 1) * (sell.w + 2) * sell.sold
    m.profit = pyo.Objective(expr=profit, sense=pyo.maximize)
    grow.noise = dr.Uncertainty(grow.w, VALUES[0], [0.4, 0.6], ambiguity)
    sell.noise = dr.Uncertainty(sell.w, VALUES[1], ambiguity=ambiguity, transition=TRANSITION)
    m.stages = dr.Stages(m.s)
    return m


def read(folder, content, nodes, ambiguity=None):
    save(nodes, folder / "farm.lattice.json")
    return read_model(save(content, folder / "farm.problem.json"), ambiguity)


@pytest.mark.parametrize("ambiguity", [None, dr.LInf(0.2)])
def test_steps_lags_and_random_bounds(ambiguity, tmp_path):
    expected = tree_optimum(the_same_in_pyomo(ambiguity=ambiguity))
    assert optimum(read(tmp_path, problem(), lattice(), ambiguity)) == pytest.approx(expected)


@pytest.mark.parametrize(("kind", "domain"), [("INTEGER", pyo.Integers), ("BINARY", pyo.Binary)])
def test_whole_numbers(kind, domain, tmp_path):
    expected = tree_optimum(the_same_in_pyomo(domain))
    assert tree_optimum(read(tmp_path, problem(kind), lattice())) == pytest.approx(expected)


def test_first_nodes_are_equally_likely(tmp_path):
    nodes = lattice()
    nodes["other"] = {"stage": 0, "state": {}, "successors": {"a1": 1}}
    apart = [
        optimum(read(tmp_path, problem(), {name: each for name, each in nodes.items() if name != left_out}))
        for left_out in ("start", "other")
    ]
    assert optimum(read(tmp_path, problem(), nodes)) == pytest.approx(sum(apart) / 2)


def test_first_nodes_that_make_no_difference_leave_one_first_decision(tmp_path):
    nodes = lattice()
    nodes["copy"] = {**nodes["start"], "state": {"w": 7}}
    assert read(tmp_path, problem(), nodes).stage[1].component("noise") is None


def test_the_ambiguity_reaches_a_node_without_edges(tmp_path):
    nodes = {**lattice(), "ruin": {"stage": 2, "state": {"w": 0}, "successors": {}}}
    unlisted = optimum(read(tmp_path, problem(), nodes, dr.LInf(0.1)))
    assert unlisted < optimum(read(tmp_path, problem(), lattice(), dr.LInf(0.1))) - 0.1


def test_a_value_that_a_node_lacks_is_zero_with_a_warning(tmp_path):
    nodes = lattice()
    nodes["b0"]["state"] = {"w": 0}
    expected = optimum(read(tmp_path, problem(), nodes))
    nodes["b0"]["state"] = {}
    with pytest.warns(ModelFileWarning, match="node 'b0' has no value 'w'"):
        assert optimum(read(tmp_path, problem(), nodes)) == pytest.approx(expected)


def test_the_lattice_is_found_gzipped_or_given(tmp_path):
    path = save(problem(), tmp_path / "farm.problem.json")
    elsewhere = save(lattice(), tmp_path / "weather.json")
    with pytest.raises(ModelFileError, match=r"no 'farm\.lattice\.json' beside it"):
        read_model(path)
    with pytest.raises(ModelFileError, match="this is an MSPFormat lattice"):
        read_model(elsewhere)
    (tmp_path / "farm.lattice.json.gz").write_bytes(gzip.compress(elsewhere.read_bytes()))
    for model in (read_model(path), read_model(path, lattice=elsewhere)):
        assert model.stage[3].noise.transition.tolist() == TRANSITION


FAULTS = {
    "constraint 2: there is no stage-1 variable 'waters'": lambda p, _: p["constraints"][1]["lhs"][0].update(
        name="waters"
    ),
    "constraint 1: a step must have": lambda p, _: p["constraints"][0].update(rhs=[{"DIV": 2}]),
    "variable 'seed' of stage 0: 'obj' cannot be": lambda p, _: p["variables"][0].update(obj=["inf"]),
    "variable 'seed' of stage 0: it is declared twice": lambda p, _: p["variables"].append(p["variables"][0]),
    "no lattice value 'ww'. Did you mean 'w'": lambda p, _: p["variables"][1].update(obj=["ww"]),
    "no node of stage 3": lambda p, _: p["variables"].append(variable("late", 10**9, 1)),
    "node 'start': its successor 'b0' is not in the next": lambda _, n: n["start"].update(
        successors={"b0": 1}
    ),
    "node 'a0' has no successors": lambda _, n: n["a0"].update(successors={}),
}


@pytest.mark.parametrize("message", FAULTS)
def test_faults_are_named(message, tmp_path):
    content, nodes = problem(), lattice()
    FAULTS[message](content, nodes)
    with pytest.raises(ModelFileError, match=message):
        read(tmp_path, content, nodes)


def ladder(width, value=float):
    """Each node leads to two neighbours, and no edge leads to the last stage's upper half."""
    nodes = {"start": {"stage": 0, "state": {}, "successors": {f"a{k}": 1 / width for k in range(width)}}}
    for k in range(width):
        successors = {f"b{k // 2}": 0.25, f"b{k // 2 + 1}": 0.75}
        nodes[f"a{k}"] = {"stage": 1, "state": {"w": value(k)}, "successors": successors}
        nodes[f"b{k}"] = {"stage": 2, "state": {"w": value(k)}, "successors": {}}
    return nodes


@contextmanager
def memory_below(megabytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def test_a_sparse_lattice_is_read_without_its_zeros(tmp_path):
    width = 3000  # the whole matrix takes 72 MB
    read(tmp_path, problem(), ladder(1001))  # whatever this imports is not counted
    with memory_below(30):
        transition = read(tmp_path, problem(), ladder(width)).stage[3].noise.transition
    assert transition.shape == (width, width)
    assert transition[[0, 7], :6].toarray().tolist() == [[0.25, 0.75, 0, 0, 0, 0], [0, 0, 0, 0.25, 0.75, 0]]


@pytest.mark.parametrize("ambiguity", [None, dr.LInf(0.1)])
def test_a_sparse_transition_matrix_gives_the_same_optimum(ambiguity, tmp_path, monkeypatch):
    dense = read(tmp_path, problem(), ladder(10), ambiguity)
    monkeypatch.setattr(transitions, "_MAX_DENSE", 0)
    sparse = read(tmp_path, problem(), ladder(10), ambiguity)
    assert (sparse.stage[3].noise.transition.toarray() == dense.stage[3].noise.transition).all()
    assert tree_optimum(sparse) == pytest.approx(tree_optimum(dense))


def test_a_lattice_over_the_limit_is_refused_before_its_tables_are_made(tmp_path, monkeypatch):
    monkeypatch.setattr(transitions, "_MAX_TRANSITIONS", 2000**2)
    nodes = ladder(2001, value=lambda k: k % 2)  # equal values would need a flag for each node
    with memory_below(20), pytest.raises(ModelFileError, match="2001 outcomes after each of 2001"):
        read(tmp_path, problem(), nodes)

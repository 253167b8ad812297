"""The model in a policy file: each stage's LP, names and formulas, and the edges between them."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_drmsp.lp.stage_lp import PARTS, StageLP, is_meaningless
from pyomo_drmsp.modeling.recorded import row_names
from pyomo_drmsp.policy.formulas.expressions import Expressions
from pyomo_drmsp.policy.formulas.random_values import TABULATED, RandomValues
from pyomo_drmsp.policy.formulas.tape import Tape
from pyomo_drmsp.policy.storage.forecasts import packed_forecast, unpacked_forecast
from pyomo_drmsp.policy.storage.packing import (
    Packer,
    Unpacker,
    count,
    packed_label,
    require,
    texts,
    unpacked_label,
)
from pyomo_drmsp.policy.storage.regions import packed_region, unpacked_regions
from pyomo_drmsp.problem import Edge, Problem, RiskTerms, Stage

_INDICES = ("entry_row", "entry_column", "integer", "outgoing", "random_part", "random_index")


@dataclass
class StoredNames:
    """`Names`, without the Pyomo model."""

    label: Hashable
    block: str
    columns: list[str]
    states: list[str]
    rows: list[str]
    param_aliases: list[list[Hashable]]
    #: The rows as a table shows them.
    prices: list[str]

    @property
    def params(self) -> list[str]:
        return [str(aliases[0]) for aliases in self.param_aliases]


def price_names(problem: Problem) -> list[list[str]]:
    """For each stage, the name of each row's dual."""
    stored = [stage.names.prices for stage in problem.stages if isinstance(stage.names, StoredNames)]
    return stored or row_names(problem)


def packed_model(problem: Problem, expressions: list[Expressions], packer: Packer) -> dict[str, Any]:
    """Of a problem in the user's units."""
    stages = zip(problem.stages, price_names(problem), expressions, strict=True)
    return {
        "sense": "minimize" if problem.objective_scale > 0 else "maximize",
        "stages": [_packed_stage(*each, packer) for each in stages],
        "edges": [
            {
                "target": int(edge.target),
                "discount": float(edge.discount),
                "live": packer.integers(edge.live),
                "regions": [packed_region(region, packer) for region in edge.regions],
            }
            for edge in problem.edges
        ],
    }


def _packed_stage(
    stage: Stage, prices: list[str], expressions: Expressions, packer: Packer
) -> dict[str, Any]:
    lp, names, random = stage.lp, stage.names, RandomValues.of(stage)
    return {
        "label": packed_label(names.label),
        **{name: getattr(names, name) for name in ("block", "columns", "states", "rows")},
        "prices": prices,
        "params": [[packed_label(alias) for alias in each] for each in names.param_aliases],
        **{name: packer.floats(getattr(lp, name)) for name in PARTS},
        **{name: packer.integers(getattr(lp, name)) for name in _INDICES},
        **({"squared": packer.integers(lp.squared)} if lp.is_quadratic else {}),
        "incoming": int(lp.incoming),
        "future": int(lp.future),
        "risk_terms": stage.risk_terms,
        **({} if stage.forecast is None else {"forecast": packed_forecast(stage.forecast, packer)}),
        "outcomes": packer.floats(stage.outcomes),
        "node_of": packer.integers(stage.node_of),
        "random": {
            "tape": random.tape.steps,
            "steps": packer.integers(random.steps),
            "table": packer.floats(random.table),
        },
        "expressions": {
            "tape": expressions.tape.steps,
            "steps": expressions.steps,
            "faults": expressions.faults,
        },
    }


def unpacked_model(entry: dict[str, Any], arrays: Unpacker) -> tuple[Problem, list[Expressions]]:
    stages = [_stage(each, arrays) for each in entry["stages"]]
    require(0 < len(stages) <= len(entry["edges"]) <= len(stages) + 1)
    edges = [_edge(each, position, stages, arrays) for position, each in enumerate(entry["edges"])]
    problem = Problem(stages, edges, {"minimize": 1.0, "maximize": -1.0}[entry["sense"]])
    require(problem.loop_discount < 1 if problem.is_cyclic else not len(stages[-1].lp.outgoing))
    pairs = zip(entry["stages"], stages, strict=True)
    return problem, [_expressions(each["expressions"], stage) for each, stage in pairs]


def _lp(entry: dict[str, Any], arrays: Unpacker) -> StageLP:
    columns, rows, entries = (entry[name][1] for name in ("cost", "row_lower", "entry_value"))
    sizes = np.array([columns, columns, columns, rows, rows, 1, entries])
    numbers: dict[str, Any] = {name: arrays.floats(entry[name], sizes[k]) for k, name in enumerate(PARTS)}
    require(not any(is_meaningless(numbers[name], part).any() for part, name in enumerate(PARTS)))
    require(count(entry["incoming"]) <= count(entry["future"]) < columns)
    parts = arrays.indices(entry["random_part"], None, len(PARTS))
    if "squared" in entry:  # in the user's units, each has the weight 1
        squared = arrays.indices(entry["squared"], None, entry["future"], least=entry["incoming"])
        require((np.diff(squared) > 0).all() and not numbers["cost"][squared].any())
        numbers |= {"squared": squared, "square_weights": np.ones(len(squared))}
    return StageLP(
        **numbers,
        entry_row=arrays.indices(entry["entry_row"], entries, rows),
        entry_column=arrays.indices(entry["entry_column"], entries, columns),
        integer=arrays.flags(entry["integer"], columns),
        incoming=entry["incoming"],
        outgoing=arrays.indices(entry["outgoing"], None, columns),
        future=entry["future"],
        random_part=parts,
        random_index=arrays.indices(entry["random_index"], len(parts), sizes[parts]),
    )


def _stage(entry: dict[str, Any], arrays: Unpacker) -> Stage:
    lp = _lp(entry, arrays)
    names = StoredNames(
        unpacked_label(entry["label"]),
        str(entry["block"]),
        texts(entry["columns"]),
        texts(entry["states"], len(lp.outgoing)),
        texts(entry["rows"], lp.rows),
        [[unpacked_label(alias) for alias in each] for each in entry["params"]],
        texts(entry["prices"], lp.rows),
    )
    require(lp.incoming <= len(names.columns) < lp.columns)
    outcomes, random = arrays.floats(entry["outcomes"], None, len(names.params)), entry["random"]
    tape = Tape.checked(random["tape"], len(names.params), 0)
    steps = arrays.indices(random["steps"], len(lp.random_part), len(tape.steps), least=TABULATED)
    table = arrays.floats(random["table"], len(outcomes), int((steps == TABULATED).sum()))
    evaluate = RandomValues(tape, steps, lp.random_part, outcomes, table, names.block, names.params)
    terms = None if entry["risk_terms"] is None else RiskTerms(*entry["risk_terms"])
    require(terms is None or (max(count(terms.u), count(terms.recourse)) < lp.columns and terms.share >= 0))
    node_of = arrays.indices(entry["node_of"], len(outcomes), len(outcomes))
    forecast = (
        unpacked_forecast(entry["forecast"], lp, len(names.params), arrays) if "forecast" in entry else None
    )
    stage = Stage(
        lp, outcomes, evaluate, node_of, np.ones(lp.columns), np.ones(lp.rows), names, terms, forecast
    )
    require(len(outcomes) and not is_meaningless(stage.values, lp.random_part).any())
    return stage


def _edge(entry: dict[str, Any], position: int, stages: list[Stage], arrays: Unpacker) -> Edge:
    target, before = stages[count(entry["target"])], stages[position - 1]
    nodes, states = (before.nodes, len(before.lp.outgoing)) if position else (1, 0)
    require(position in (entry["target"], len(stages)) and 0 < entry["discount"] < np.inf)
    require((len(entry["regions"]), target.lp.incoming) == (nodes, states))
    regions = unpacked_regions(entry["regions"], target.outcomes, arrays)
    edge = Edge(entry["target"], regions, arrays.flags(entry["live"], nodes), entry["discount"])
    require(edge.live.any())
    return edge


def _expressions(entry: dict[str, Any], stage: Stage) -> Expressions:
    tape = Tape.checked(entry["tape"], stage.outcomes.shape[1], len(stage.names.columns))
    steps, faults = dict(entry["steps"]), dict(entry["faults"])
    require(all(count(step) < len(tape.steps) for step in steps.values()))
    return Expressions(tape, steps, faults)

"""Writing a compiled model as a StochOptFormat policy graph."""

from __future__ import annotations

import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.formats.graph import unused_name
from pyomo_drmsp.formats.subproblem_writer import Json, SubproblemWriter
from pyomo_drmsp.modeling.analysis import Analysis
from pyomo_drmsp.modeling.states import find_states
from pyomo_drmsp.problem import Problem


class GraphWriter:
    """A stage is one node with its outcomes as realizations; a Markov stage is one node for each outcome."""

    def __init__(self, analysis: Analysis, problem: Problem) -> None:
        self._problem = problem
        self._entering = _state_names(analysis)
        self._states = list(dict.fromkeys(state for states in self._entering for state in states))
        # An edge's probability cannot exceed 1, so a greater discount goes into the costs.
        discounts = np.array([edge.discount for edge in problem.edges])
        self._on_edges = np.minimum(discounts, 1.0)
        if discounts[problem.loop].max(initial=0.0) > 1:
            self._on_edges[problem.loop] = problem.loop_discount ** (1 / len(problem.loop))
        self._growth = np.cumprod(discounts / self._on_edges)
        self._nodes = [self._node_names(position) for position in range(len(problem.stages))]

    def document(self, name: str) -> Json:
        nodes: Json = {}
        subproblems: Json = {}
        sense = "min" if self._problem.objective_scale > 0 else "max"
        for t, stage in enumerate(self._problem.stages):
            writer = SubproblemWriter(stage, self._entering[t], self._entering[t + 1], self._states)
            subproblems[stage.names.block] = writer.subproblem(
                sense, self._problem.objective_scale * self._growth[t]
            )
            nodes.update(self._stage_nodes(t, writer.outcomes))
        return {
            "version": {"major": 1, "minor": 0},
            "name": name,
            "root": {
                "state_variables": dict.fromkeys(self._states, 0.0),
                "successors": self._edges(0)[0],
            },
            "nodes": nodes,
            "subproblems": subproblems,
            "validation_scenarios": [],  # optional in the format, but SDDP.jl looks it up
        }

    def _node_names(self, position: int) -> list[str]:
        stage = self._problem.stages[position]
        if stage.nodes == 1 and len(self._problem.edges[position].regions) == 1:
            return [stage.names.block]
        return [f"{stage.names.block}:{outcome}" for outcome in range(len(stage.outcomes))]

    def _stage_nodes(self, position: int, outcomes: dict[str, Floats]) -> Json:
        stage, names = self._problem.stages[position], self._nodes[position]
        supports = [
            {name: float(values[k]) for name, values in outcomes.items()} for k in range(len(stage.outcomes))
        ]
        onward = self._problem.next_edge(position)
        edges = [] if onward is None else self._edges(onward)
        nodes = {}
        for k, name in enumerate(names):
            chances = self._problem.edges[position].regions[0].nominal.tolist() if len(names) == 1 else [1.0]
            node: Json = {"subproblem": stage.names.block}
            if outcomes or len(chances) > 1:
                own = zip(chances, supports[k : k + len(chances)], strict=True)
                node["realizations"] = [
                    {"probability": chance, "support": support} for chance, support in own
                ]
            if edges:
                node["successors"] = edges[stage.node_of[k]]
            nodes[name] = node
        return nodes

    def _edges(self, edge: int) -> list[dict[str, float]]:
        """For each region of the edge, the successors."""
        step, discount = self._problem.edges[edge], float(self._on_edges[edge])
        targets = self._nodes[step.target]
        if len(targets) == 1:
            return [{targets[0]: discount} for _ in step.regions]
        chances = discount * np.array([region.nominal for region in step.regions])
        # An outcome that nothing leads to keeps its edges, since an ambiguity set may give it mass.
        is_kept = (chances > 0) | ~chances.any(axis=0)
        return [
            {targets[k]: float(row[k]) for k in np.flatnonzero(kept)}
            for row, kept in zip(chances, is_kept, strict=True)
        ]


def _state_names(analysis: Analysis) -> list[list[str]]:
    """Of the states that enter each stage, and that leave the last. A state is a Var's name and its lag."""
    names: dict[tuple[str, int], str] = {}
    taken: set[str] = set()
    by_stage: list[list[str]] = []
    for position, variables in enumerate(find_states(analysis)):
        by_stage.append([])
        for variable in variables:
            owner = analysis.home[id(variable)][0]
            name, lag = analysis.variables.name_in(variable, owner), position - owner
            if (name, lag) not in names:
                names[name, lag] = unused_name(name if lag == 1 else f"lag{lag}_{name}", taken)
                taken.add(names[name, lag])
            by_stage[-1].append(names[name, lag])
    return by_stage

"""Where an old policy goes, as first trial states for a model whose data or horizon have moved.

These are only states to look at, so no bound depends on how well the two models agree.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from os import PathLike

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints
from pyomo_drmsp.lp.choice import tableau_size
from pyomo_drmsp.lp.intervals import column_box
from pyomo_drmsp.policy.lookup import stage_positions, without_stage
from pyomo_drmsp.policy.plan import Plan
from pyomo_drmsp.policy.policy import Policy
from pyomo_drmsp.problem import Problem, Stage
from pyomo_drmsp.sddp.rollout import Fleet, advance, worst_case_chances
from pyomo_drmsp.sddp.sampling import nominal_on_support, pick
from pyomo_drmsp.sddp.stage_solvers import StageSolvers

_FEWEST_PATHS, _MOST_PATHS = 8, 32
_TABLEAUS = 1e7  # numbers in one stage's LP, times the paths
_TOY_SOLVES = 200  # too few to load the kernel for
_NEAR_THE_END = 0.15  # of the stages
_AIM, _LEAST_SHARE = 0.7, 0.6  # of rel_gap; of the vertices
_TURNS = 4  # of an infinite horizon's loop


def guiding_states(
    guide: Policy | str | PathLike[str], problem: Problem, rel_gap: float = 0.0
) -> list[Floats]:
    """For each edge of the problem: one state a row, in its scaled units, the most typical first.

    Stages are matched by label, or by position if no label is shared. A stage beyond the old horizon
    takes the states of the stage before it, and the last few go by their distance from the end. There are
    none where no state has a namesake.
    """
    plan = (guide if isinstance(guide, Policy) else Policy.load(guide))._plan
    visits, found = _vertices(plan, rel_gap) or _visits(plan), [np.empty((0, 0))]
    counterparts = _counterparts(plan.problem, problem)
    for stage, old in zip(problem.stages[: len(problem.edges) - 1], counterparts, strict=False):
        found.append(_typical_first(_as_states_of(stage, plan.problem.stages[old], visits[old])))
    return found


def _counterparts(old: Problem, new: Problem) -> list[int]:
    """The old last stage is never one: with no future, it leaves nothing behind."""
    known, last = stage_positions(old), max(len(old.edges) - 2, 0)
    labelled = [known.get(stage.names.label) for stage in new.stages]
    if all(position is None for position in labelled):
        labelled = [
            old.edges[edge].target
            for edge in old.edge_sequence(len(labelled))[: None if old.is_cyclic else last + 1]
        ]
        labelled += [None] * (len(new.stages) - len(labelled))
    nearest, positions = next(position for position in labelled if position is not None), []
    for position in labelled:
        nearest = nearest if position is None else position
        positions.append(min(nearest, last))
    if not old.is_cyclic and not new.is_cyclic:  # stocks run down towards the end, wherever that now is
        for back in range(int(_NEAR_THE_END * min(len(old.stages), len(new.stages)))):
            positions[-2 - back] = last - back
    return positions


def _vertices(plan: Plan, rel_gap: float) -> list[Floats] | None:
    """The states that proved the guide's bound, in the form of `_visits`; None if there are only a few.

    A gap falls as their number to the power 2 / dimension, so one far below `rel_gap` can spare some.
    """
    problem, proof = plan.problem, plan.model.proof
    if proof is None or proof.hulls.picks_one or problem.is_cyclic:
        return None
    found, gap = [], plan.log["gap"].iloc[-1] if len(plan.log) else np.inf
    spare = min(gap / (_AIM * rel_gap), 1.0) if rel_gap else 1.0
    for edge, stage in enumerate(problem.stages, 1):
        states = proof.hulls.vertices(edge, int(proof.hulls.pools[edge].counts.argmax()))
        share = max(spare ** (len(stage.lp.outgoing) / 2), _LEAST_SHARE)
        states = states[np.diff(np.floor(share * np.arange(-1, len(states)))) > 0]
        found.append(np.zeros((len(states), len(stage.scale))))
        found[-1][:, stage.lp.outgoing] = states[:, : len(stage.lp.outgoing)] * stage.state_scale
    return found if max(map(len, found)) >= _MOST_PATHS else None


def _visits(plan: Plan) -> list[Floats]:
    """For each stage, its columns on some paths, in the user's units. Every other path meets bad luck."""
    problem, model = plan.problem, copy(plan.model)
    model.proof = None  # the cuts alone show the way, and are much quicker
    largest = max(tableau_size(stage.lp) for stage in problem.stages)
    count = int(np.clip(_TABLEAUS // max(largest, 1), _FEWEST_PATHS, _MOST_PATHS))
    choice = replace(plan.choice.own(), is_toy=count * len(problem.stages) < _TOY_SOLVES)
    solvers, fleet, random = StageSolvers(model, choice), Fleet.at_start(count), np.random.default_rng(0)
    visits = [np.empty((0, len(stage.scale))) for stage in problem.stages]
    for edge in problem.edge_sequence(len(problem.edges) - 1 + _TURNS * len(problem.loop)).tolist():
        stage, target = problem.entered_by(edge), problem.edges[edge].target
        outcomes = pick(_chances(solvers, edge, fleet), (random.permutation(count) + 0.5) / count)
        columns = advance(solvers, edge, fleet, stage.outcomes[outcomes], outcomes, True).columns
        visits[target] = np.vstack([visits[target], columns[fleet.alive, : len(stage.scale)] * stage.scale])
    return visits


def _chances(solvers: StageSolvers, edge: int, fleet: Fleet) -> Floats:
    """One worst case for each node serves all its unlucky paths."""
    step = solvers.model.problem.edges[edge]
    chances, unlucky = nominal_on_support(step)[fleet.nodes], np.flatnonzero(fleet.alive)[::2]
    if len(unlucky) and step.regions[0].algorithm is not None:
        _, first, back = np.unique(fleet.nodes[unlucky], return_index=True, return_inverse=True)
        rows: Ints = unlucky[first]
        scouts = Fleet(fleet.states[rows], fleet.nodes[rows], fleet.alive[rows])
        chances[unlucky] = worst_case_chances(solvers, edge, scouts).weights[back]
    return chances


def _as_states_of(stage: Stage, old: Stage, columns: Floats) -> Floats:
    """Within the new bounds. A state that the old stage lacks stands midway between them, or near 0."""
    by_name = {name: column for column, name in enumerate(old.names.columns)}
    same_shape = [without_stage(name) for name in old.names.states] == list(
        map(without_stage, stage.names.states)
    )
    sources = (
        old.lp.outgoing.tolist() if same_shape else [by_name.get(name, -1) for name in stage.names.states]
    )
    if max(sources, default=-1) < 0:
        return np.empty((0, len(sources)))
    lower, upper = column_box(stage.lp)[:, stage.lp.outgoing]
    is_boxed = np.isfinite(lower) & np.isfinite(upper)
    middle = (np.where(is_boxed, lower, 0) + np.where(is_boxed, upper, 0)) / 2
    states = np.where(np.array(sources) >= 0, columns[:, sources] / stage.state_scale, middle)
    is_whole = stage.lp.integer[stage.lp.outgoing]
    return np.where(is_whole, states.round().clip(np.ceil(lower), np.floor(upper)), states.clip(lower, upper))


def _typical_first(states: Floats) -> Floats:
    """The distinct ones, by their distance from the median."""
    if not len(states):
        return states
    distinct, spread = np.unique(states, axis=0), np.ptp(states, axis=0)
    distances = (np.abs(distinct - np.median(states, axis=0)) / np.where(spread > 0, spread, 1)).sum(axis=1)
    return distinct[np.argsort(distances, kind="stable")]

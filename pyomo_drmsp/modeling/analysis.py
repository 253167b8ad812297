"""Reads a Pyomo model into linear terms by stage, and reports all its faults together."""

from __future__ import annotations

from collections.abc import Container, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_drmsp.cautions import listed
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling.added_block import ADDED_BLOCK, is_as_written
from pyomo_drmsp.modeling.disjunctions import Disjunctions
from pyomo_drmsp.modeling.linear import (
    Coefficient,
    ExpressionFault,
    Formula,
    Linearizer,
    Row,
    Term,
    as_expression,
)
from pyomo_drmsp.modeling.noise import connect_stages, read_noise
from pyomo_drmsp.modeling.omissions import unknown_components
from pyomo_drmsp.modeling.params import namesake
from pyomo_drmsp.modeling.stage_blocks import NO_STAGE, StageBlocks

TREE_BLOCK = "drmsp_tree"  # what the extensive form puts into the model
_PLAIN_BOUNDS: set[Any] = {type(None), int, float, np.int64, np.float64}


@dataclass
class StageAlgebra:
    variables: list[Any] = field(default_factory=list)
    bounds: list[tuple[Coefficient, Coefficient]] = field(default_factory=list)
    integer: list[bool] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    cost: list[Term] = field(default_factory=list)
    #: The earlier stages' Vars that it mentions, by id.
    reads: dict[int, Any] = field(default_factory=dict)
    #: u, `recourse` and `1 − P`, if the first two are among the variables and stand for the future.
    risk: tuple[Any, Any, float] | None = None


class Analysis:
    """At first only an outline: the stages, their noise and the objectives. `read` takes in the rest.

    A transformed model comes with the Objectives that were `replaced`.
    """

    def __init__(self, model: Any, replaced: list[Any] | None = None) -> None:
        self._model, self.faults = model, list[str]()
        self.stages = StageBlocks(model, self.faults)
        if model.component(TREE_BLOCK) is not None:
            raise ModelError(["The model is an extensive form already. Pass it to an ordinary Pyomo solver."])
        self.noises = read_noise(model, self.stages, self.faults)
        self.edges, self.node_of = connect_stages(self.stages, self.noises, self.faults)
        uncertain = {id(p): (t, k) for t, noise in enumerate(self.noises) for k, p in enumerate(noise.params)}
        self.linear = Linearizer(uncertain, self.stages.stage_of, self._is_initial_state)
        self.algebra = [StageAlgebra() for _ in self.stages.blocks]
        #: By id, each Var's stage and its position there.
        self.home: dict[int, tuple[int, int]] = {}
        self._domains: dict[int, tuple[float, float, bool] | None] = {}
        added = [] if replaced is None else [block.component(ADDED_BLOCK) for block in self.stages.blocks]
        ours = {id(block.component("objective")) for block in added if block is not None}
        found = [*(replaced or []), *model.component_data_objects(pyo.Objective, active=True)]
        self.objectives = list({id(each): each for each in found if id(each) not in ours}.values())
        self.sense = self._sort_objectives()

    def read(self, objectives: list[Any] | None = None, skipped: Container[int] = ()) -> None:
        """With one of the `objectives` for each stage, or else the user's. `skipped` has rows' ids."""
        self.faults += unknown_components(self._model)
        disjunctions = Disjunctions(self._model, self.stages, self.noises, self.linear)
        self.faults += disjunctions.faults
        for stage in range(len(self.stages)):
            self._read_variables(stage, disjunctions.containers)
        self._read_constraints(disjunctions, skipped)
        for objective in objectives or self.objectives:
            stage = self.stages.stage_of(objective)
            with self._blaming("Objective", objective, self._source_of(stage) if objectives else None):
                for owner, terms in self._by_stage(stage, objective).items():
                    self._claim(owner, terms)
                    self.algebra[owner].cost += terms

    def stage_costs(self) -> list[Any]:
        """The user's objective as one expression for each stage."""
        stages = range(len(self.stages))
        if NO_STAGE not in self._objective_of:
            return [self._objective_of[t].expr if t in self._objective_of else 0 for t in stages]
        by_stage: dict[int, list[Term]] = {}
        with self._blaming("Objective", self._objective_of[NO_STAGE]):
            by_stage = self._by_stage(NO_STAGE, self._objective_of[NO_STAGE])
        return [as_expression(by_stage.get(t, [])) for t in stages]

    def _source_of(self, stage: int) -> Any:
        """The user's Objective, unless they have changed the one that was made of it."""
        is_ours = is_as_written(self.stages.blocks[stage].component(ADDED_BLOCK))
        return self._objective_of.get(stage, self._objective_of.get(NO_STAGE)) if is_ours else None

    def _is_initial_state(self, fixed: Any) -> bool:
        """Whether a fixed Var opens a series of Vars of one name, before the horizon or its loop begins.

        As a number, it would tie the cuts to one value, and start every turn of a loop from that value.
        """
        blocks, stage, repeat_from = self.stages.blocks, self.stages.stage_of(fixed), self.stages.repeat_from
        if not 0 <= stage < (1 if repeat_from is None else repeat_from) or len(blocks) == 1:
            return False
        later = blocks[1 if repeat_from is None else stage + len(blocks) - repeat_from]
        successor = namesake(fixed, blocks[stage], later)
        if successor is None or repeat_from is not None:
            return successor is not None
        return not successor.fixed and successor.is_continuous()  # else it is a constant in all but name

    @contextmanager
    def _blaming(self, kind: str, component: Any, source: Any = None) -> Iterator[None]:
        try:
            yield
        except (ExpressionFault, RecursionError) as error:
            self._blame(kind, component if source is None else source, error)

    def _blame(self, kind: str, component: Any, error: Exception) -> None:
        fault = (
            "is nested too deeply. Write it as one flat sum" if isinstance(error, RecursionError) else error
        )
        self.faults.append(f"{kind} '{component.name}' {fault}.")

    def _read_variables(self, stage: int, containers: tuple[type, ...]) -> None:
        algebra = self.algebra[stage]
        for component in self.stages.blocks[stage].component_objects(pyo.Var, descend_into=containers):
            if not component.is_reference():
                algebra.variables += component.values()
        for position, var in enumerate(algebra.variables):
            self.home[id(var)] = (stage, position)
            try:
                lower, upper, integer = self._bounds(var, stage)
            except ExpressionFault as fault:
                self.faults.append(f"Var '{var.name}' {fault}.")
                lower, upper, integer = 0.0, 0.0, False
            algebra.bounds.append((lower, upper))
            algebra.integer.append(integer)

    def _bounds(self, var: Any, stage: int) -> tuple[Coefficient, Coefficient, bool]:
        if var.fixed:
            fixed_at = self.linear.number(var)
            return fixed_at, fixed_at, False
        domain = var.domain
        if id(domain) not in self._domains:
            self._domains[id(domain)] = _interval(domain)
        interval = self._domains[id(domain)]
        if interval is None:
            raise ExpressionFault(f"has the domain {domain}, which is no interval of reals or integers")
        # The public `lower` and `upper` work the domain out again for each Var, at several times the cost.
        lower: Any = var._lb
        upper: Any = var._ub
        if type(lower) not in _PLAIN_BOUNDS or type(upper) not in _PLAIN_BOUNDS:
            return self._bound(var.lower, -np.inf, stage), self._bound(var.upper, np.inf, stage), interval[2]
        least, most, integer = interval
        return (
            least if lower is None or least > lower else lower,
            most if upper is None or most < upper else upper,
            integer,
        )

    def _bound(self, expression: Any, absent: float, stage: int) -> Coefficient:
        bound = absent if expression is None else self.linear.number(expression)
        self._claim(stage, [(None, bound, NO_STAGE)])
        return bound

    def _read_constraints(self, disjunctions: Disjunctions, skipped: Container[int]) -> None:
        for constraint in self._model.component_data_objects(pyo.Constraint, active=True):
            if id(constraint) not in skipped and not disjunctions.replaces(constraint):
                try:  # `_blaming` would take as long as reading a short row
                    self._add_row(self.linear.row(constraint))
                except (ExpressionFault, RecursionError) as error:
                    self._blame("Constraint", constraint, error)
        for constraint in disjunctions.stale:
            with self._blaming("Constraint", constraint):
                for row in disjunctions.rows(constraint):
                    self._add_row(row)

    def _add_row(self, row: Row) -> None:
        mentions = [*row.terms, (None, row.lower, NO_STAGE), (None, row.upper, NO_STAGE)]
        stage = self.stages.stage_of(row.constraint)
        if stage == NO_STAGE:
            stage = max(self._latest_stage((var, factor, 0)) for var, factor, _ in mentions)
        self._claim(stage, mentions)
        self.algebra[stage].rows.append(row)

    def _sort_objectives(self) -> Any:
        by_stage: dict[int, list[Any]] = {}
        for objective in self.objectives:
            by_stage.setdefault(self.stages.stage_of(objective), []).append(objective)
        self._objective_of = {stage: found[0] for stage, found in by_stage.items()}
        for found in by_stage.values():
            if len(found) > 1:
                self.faults.append(f"Objectives {listed(found)} compete. Keep one, or add them up.")
        if NO_STAGE in by_stage and len(by_stage) > 1:
            inside = next(found[0] for stage, found in by_stage.items() if stage != NO_STAGE)
            self.faults.append(
                f"The top-level Objective '{by_stage[NO_STAGE][0].name}' is active beside the stages' own, "
                f"such as '{inside.name}'. Deactivate the one or the others."
            )
        by_sense = {objective.sense: objective for objective in reversed(self.objectives)}
        if len(by_sense) > 1:
            self.faults.append(
                f"The senses are mixed: Objective '{by_sense[pyo.minimize].name}' is to minimize and "
                f"'{by_sense[pyo.maximize].name}' to maximize. Negate one so that all agree."
            )
        if not by_sense:
            self.faults.append("The model has no active Objective. Give each stage one, or the model one.")
        return next(iter(by_sense), pyo.minimize)

    def _by_stage(self, stage: int, objective: Any) -> dict[int, list[Term]]:
        terms = self.linear.terms(objective.expr)
        by_stage = {} if stage == NO_STAGE else {stage: terms}
        for term in terms if stage == NO_STAGE else []:
            by_stage.setdefault(self._latest_stage(term), []).append(term)
        return by_stage

    def _latest_stage(self, term: Term) -> int:
        var, factor, stage = term
        params = factor.params if isinstance(factor, Formula) else ()
        return max(stage, 0, self.stages.stage_of(var), *(owner for owner, _ in params))

    def _claim(self, stage: int, terms: list[Term]) -> None:
        """Note the states among the terms, and refuse whatever this stage cannot know."""
        problems: dict[str, None] = {}
        home = self.home
        for var, factor, _ in terms:
            owner = stage if var is None else home.get(id(var), (NO_STAGE, 0))[0]
            if owner == stage and factor.__class__ is float:
                continue
            if owner == NO_STAGE:
                problems[f"uses Var '{var.name}', which is in no stage. Move it into a block, or fix it"] = (
                    None
                )
            elif owner > stage:
                problems[f"uses '{var.name}' of a later stage. Move it to that stage's block"] = None
            elif owner < stage:
                self.algebra[stage].reads[id(var)] = var
            if isinstance(factor, Formula):
                for at, param in factor.params:
                    if at != stage:
                        problems[self._misplaced(param, at, stage)] = None
        if problems:
            raise ExpressionFault("; it also ".join(list(problems)[:3]))

    def _misplaced(self, param: Any, owner: int, stage: int) -> str:
        blocks = self.stages.blocks
        return (
            f"uses the uncertain Param '{param.name}' in '{blocks[stage].name}', outside its stage "
            f"'{blocks[owner].name}'. To pass its value on, set a Var of that stage equal to it"
        )


def _interval(domain: Any) -> tuple[float, float, bool] | None:
    lower, upper, spacing = domain.get_interval() or (None, None, None)
    if spacing not in (0, 1) or (spacing == 1 and lower is not None and lower != int(lower)):
        return None
    return -np.inf if lower is None else lower, np.inf if upper is None else upper, spacing == 1

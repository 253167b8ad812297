"""Reads a Pyomo model into linear terms by stage, and reports all its faults together."""

from __future__ import annotations

from collections.abc import Container, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_drmsp.cautions import listed
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling.added import StandIn
from pyomo_drmsp.modeling.added_block import ADDED_BLOCK, is_as_written
from pyomo_drmsp.modeling.algebra import StageAlgebra
from pyomo_drmsp.modeling.coefficients import Coefficient, Formula, summands, times, total
from pyomo_drmsp.modeling.disjunctions import Disjunctions
from pyomo_drmsp.modeling.lags import Lags
from pyomo_drmsp.modeling.layout import NO_STAGE, Layout, declaration_of
from pyomo_drmsp.modeling.linear import Linearizer
from pyomo_drmsp.modeling.loop_starts import LoopStarts
from pyomo_drmsp.modeling.noise import connect_stages, read_noise
from pyomo_drmsp.modeling.omissions import unknown_components
from pyomo_drmsp.modeling.quadratic.products import Product, as_written, cost_terms, parts
from pyomo_drmsp.modeling.quadratic.squares import Squared, Squares
from pyomo_drmsp.modeling.rows import RowPlacer
from pyomo_drmsp.modeling.stage_blocks import StageBlocks
from pyomo_drmsp.modeling.terms import ExpressionFault, Row, Term, as_expression
from pyomo_drmsp.modeling.time.stages import TimeStages
from pyomo_drmsp.modeling.variables import Variables, misplaced

TREE_BLOCK = "drmsp_tree"  # what the extensive form puts into the model
_HOMELESS = NO_STAGE, 0


class Analysis:
    """At first only an outline: the stages, their noise and the objectives. `read` takes in the rest.

    A transformed model comes with the Objectives that were `replaced`.
    """

    def __init__(self, model: Any, replaced: list[Any] | None = None) -> None:
        self._model, self.faults = model, list[str]()
        declaration = declaration_of(model)
        if model.component(TREE_BLOCK) is not None:
            raise ModelError(["The model is an extensive form already. Pass it to an ordinary Pyomo solver."])
        self.stages: Layout = (StageBlocks if declaration.time is None else TimeStages)(
            model, declaration, self.faults
        )
        self.noises = read_noise(self.stages, self.faults)
        self.edges, self.node_of = connect_stages(self.stages, self.noises, self.faults)
        uncertain = {id(p): (t, k) for t, noise in enumerate(self.noises) for k, p in enumerate(noise.params)}
        self.linear = Linearizer(uncertain, self.stages.stage_of, self._is_initial_state)
        self._starts = LoopStarts(self.stages, self.linear, uncertain)
        self.algebra = [StageAlgebra() for _ in self.stages.blocks]
        self.variables = Variables(self.stages, self.noises, self.linear, self.algebra, self.faults)
        self.home = self.variables.home
        self.lags = Lags(self.stages, self.noises, self.variables, self.algebra, self.faults)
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
        self.variables.read(disjunctions.containers)
        self.lags.add_rows()
        rows, costs = [], []
        self._starts.taken()
        for row in self._rows(disjunctions, skipped):
            self._starts.note_row(row.constraint)
            rows.append(row)
        rows += self.variables.rows
        squares = Squares(self.stages, self.noises, self.variables, float(self.sense), self.faults)
        for objective in objectives or self.objectives:
            stage = self.stages.stage_of(objective)
            source = self._source_of(stage) if objectives else None
            with self._blaming("Objective", objective, source):
                for owner, terms in self._by_stage(stage, objective).items():
                    terms = squares.take(owner, terms, objective if source is None else source)
                    if self.stages.by_time:  # a cost may hold a running sum too
                        costs.append((Row(objective, -np.inf, terms, np.inf), owner))
                    else:
                        self._claim(owner, terms)
                        self.algebra[owner].cost += terms
        costs += squares.rows(self.algebra)
        priced = set(map(id, [*self.objectives, *(objectives or ())]))
        for row, stage in RowPlacer(self.stages, self.variables).placed(rows, costs):
            is_cost = id(row.constraint) in priced
            try:  # `_blaming` would take as long as reading a short row
                self._starts.check_row(row.constraint, stage)
                self._claim(stage, row.terms, (row.lower, row.upper))
            except ExpressionFault as error:
                culprit = row.constraint.objective if isinstance(row.constraint, Squared) else row.constraint
                self._blame("Objective" if id(culprit) in priced else "Constraint", culprit, error)
                continue
            if is_cost:
                self.algebra[stage].cost += row.terms
            else:
                self.algebra[stage].rows.append(row)

    def stage_costs(self) -> list[Any]:
        """The user's objective as one expression for each stage."""
        stages = range(len(self.stages))
        if NO_STAGE not in self._objective_of:
            return [self._objective_of[t].expr if t in self._objective_of else 0 for t in stages]
        by_stage: dict[int, list[Term]] = {}
        with self._blaming("Objective", self._objective_of[NO_STAGE]):
            by_stage = self._by_stage(NO_STAGE, self._objective_of[NO_STAGE])
        return [as_expression(as_written(by_stage.get(t, []))) for t in stages]

    def _source_of(self, stage: int) -> Any:
        """The user's Objective, unless they have changed the one that was made of it."""
        is_ours = is_as_written(self.stages.blocks[stage].component(ADDED_BLOCK))
        return self._objective_of.get(stage, self._objective_of.get(NO_STAGE)) if is_ours else None

    def _is_initial_state(self, fixed: Any) -> bool:
        """Whether a fixed Var opens a series of Vars of one name, before the horizon or its loop begins.

        As a number, it would tie the cuts to one value, and start every turn of a loop from that value.
        """
        count, stage, repeat_from = len(self.stages), self.stages.stage_of(fixed), self.stages.repeat_from
        if not 0 <= stage < (1 if repeat_from is None else repeat_from) or count == 1:
            return False
        later = 1 if repeat_from is None else stage + count - repeat_from
        successor = self.stages.namesake(fixed, stage, later)
        if successor is None or self.stages.stage_of(successor) != later:
            return False
        if repeat_from is not None:
            return True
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

    def _rows(self, disjunctions: Disjunctions, skipped: Container[int]) -> Iterator[Row]:
        for constraint in self._model.component_data_objects(pyo.Constraint, active=True):
            if id(constraint) not in skipped and not disjunctions.replaces(constraint):
                try:
                    yield self.linear.row(constraint)
                except (ExpressionFault, RecursionError) as error:
                    self._blame("Constraint", constraint, error)
                    self._starts.taken()
        for constraint in disjunctions.stale:
            with self._blaming("Constraint", constraint):
                yield from disjunctions.rows(constraint)

    def _sort_objectives(self) -> Any:
        by_stage: dict[int, list[Any]] = {}
        for objective in self.objectives:
            by_stage.setdefault(self.stages.stage_of(objective), []).append(objective)
        self._objective_of = {stage: found[0] for stage, found in by_stage.items()}
        for stage, found in by_stage.items():
            if len(found) > 1 and (stage == NO_STAGE or len(set(map(self._period_of, found))) < len(found)):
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

    def _period_of(self, objective: Any) -> Any:
        """The Objectives of different periods add up."""
        return (id(objective.parent_block()), objective.index()) if self.stages.by_time else None

    def _by_stage(self, stage: int, objective: Any) -> dict[int, list[Term]]:
        self._starts.taken()
        by_stage = self._read_cost(self.linear, stage, objective)
        if starts := self._starts.taken():
            tracer = self._starts.tracer(starts)
            for owner, terms in self._read_cost(tracer, stage, objective).items():
                for part in (part for term in terms for part in parts(term)):
                    self._starts.check_term(part, owner, tracer)
        return by_stage

    def _read_cost(self, linear: Linearizer, stage: int, objective: Any) -> dict[int, list[Term]]:
        terms = cost_terms(linear, objective.expr, self.stages.repeat_from is not None)
        if stage != NO_STAGE and not self.stages.by_time:
            return {stage: terms}
        by_stage: dict[int, list[Term]] = {}
        for term in self._spelt_out(terms, set()) if self.stages.totals else terms:
            by_stage.setdefault(self._latest_stage(term, stage), []).append(term)
        return by_stage

    def _spelt_out(self, terms: list[Term], outer: set[int]) -> Iterator[Term]:
        """With the terms of each total in its place, so that every stage bears its own costs."""
        for term in terms:
            var, factor, _ = term
            if id(var) not in self.stages.totals or id(var) in outer or isinstance(factor, Formula):
                yield term
                continue
            row = self.linear.row(self.stages.totals[id(var)])
            own = total([a for x, a, _ in row.terms if x is var])
            if isinstance(own, Formula) or not own:
                yield term
                continue
            rest = [(x, a, at) for x, a, at in row.terms if x is not var]
            rest += [(None, -a if f is None else times(-a, f), NO_STAGE) for a, f in summands(row.lower)]
            scaled = [(x, times(-factor / own, a), at) for x, a, at in rest]
            yield from self._spelt_out(scaled, outer | {id(var)})

    def _latest_stage(self, term: Term, earliest: int) -> int:
        var, factor, stage = term
        if var.__class__ is Product:
            return max(self._latest_stage(part, earliest) for part in parts(term))
        owners = [owner for owner, _ in factor.params] if isinstance(factor, Formula) else []
        owners += [var.stage] if isinstance(var, StandIn) else []
        return max(stage, earliest, 0, self.stages.stage_of(var), *owners)

    def _claim(self, stage: int, terms: list[Term], sides: tuple[Coefficient, ...] = ()) -> None:
        """Note the states among the terms, and refuse whatever this stage cannot know."""
        problems, home = [], self.home
        for var, factor, _ in terms:
            owner = stage if var is None else home.get(id(var), _HOMELESS)[0]
            if owner == NO_STAGE:
                problems.append(
                    f"uses Var '{var.name}', which is in no stage. Move it into a block, or fix it"
                )
            elif owner > stage:
                problems.append(f"uses '{var.name}' of a later stage. Move it to that stage's block")
            elif owner < stage:
                self.algebra[stage].reads[id(var)] = var
            if factor.__class__ is not float:
                problems += self._misplaced(factor, stage)
        for side in sides:
            if side.__class__ is not float:
                problems += self._misplaced(side, stage)
        if problems:
            raise ExpressionFault("; it also ".join(list(dict.fromkeys(problems))[:3]))

    def _misplaced(self, factor: Coefficient, stage: int) -> list[str]:
        params = factor.params if isinstance(factor, Formula) else ()
        return [misplaced(self.stages, param, at, stage) for at, param in params if at != stage]

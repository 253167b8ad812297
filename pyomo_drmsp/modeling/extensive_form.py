"""The transformation `drmsp.extensive_form`: the whole scenario tree as one LP or MIP."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pyomo.environ as pyo
from pyomo.common.config import ConfigDict, ConfigValue, PositiveInt
from pyomo.core.base.transformation import Transformation, TransformationFactory
from pyomo.core.expr import LinearExpression

from pyomo_drmsp.ambiguity import Region
from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import ModelError
from pyomo_drmsp.modeling.added import Added
from pyomo_drmsp.modeling.analysis import TREE_BLOCK, Analysis
from pyomo_drmsp.modeling.cvar import compiled
from pyomo_drmsp.modeling.names import StageNames
from pyomo_drmsp.problem import Problem


@TransformationFactory.register("drmsp.extensive_form", doc="Write out the whole scenario tree as one model.")
class ExtensiveForm(Transformation):
    """Deactivates the stages' constraints and objectives, and adds the block `drmsp_tree`.

    Its `x[node, name]` are the decisions, and `path[node]` the outcomes that lead to a node.
    A deterministic first stage keeps its own Vars.
    """

    CONFIG = ConfigDict()
    CONFIG.declare("max_nodes", ConfigValue(200_000, PositiveInt, "Refuse a tree with more nodes."))

    def _apply_to(self, model: Any, **options: Any) -> None:
        options = {**options.pop("options", {}), **options}
        if unknown := [name for name in options if name not in self.CONFIG]:
            raise ModelError(
                f"drmsp.extensive_form has no option '{name}', only max_nodes." for name in unknown
            )
        limit = self.CONFIG(options).max_nodes
        analysis, problem = compiled(model)
        _check_tree(analysis, problem, limit)
        for ctype in (pyo.Constraint, pyo.Objective):
            for component in list(model.component_objects(ctype, active=True)):
                component.deactivate()
        model.add_component(TREE_BLOCK, pyo.Block())
        _TreeWriter(analysis, problem, model.component(TREE_BLOCK)).write()


def count_nodes(problem: Problem) -> int:
    total, arriving = 0, np.ones(1, dtype=object)  # Python's integers, since the count can be astronomical
    for edge in problem.edges:
        stage = problem.stages[edge.target]
        by_outcome = arriving @ edge.support.astype(object)
        total += by_outcome.sum()
        arriving = np.zeros(stage.nodes, dtype=object)
        np.add.at(arriving, stage.node_of, by_outcome)
    return int(total)


def _check_tree(analysis: Analysis, problem: Problem, limit: int) -> None:
    if problem.is_cyclic:
        raise ModelError(["An infinite horizon has no finite tree. Solve it with SolverFactory('drsddp')."])
    if (count := count_nodes(problem)) > limit:
        shown = f"{count:,}" if count.bit_length() < 1000 else f"about 1e{int(count.bit_length() * 0.30103)}"
        raise ModelError(
            [
                f"The scenario tree has {shown} nodes, more than max_nodes={limit:,}. "
                "Raise max_nodes, or solve the model with SolverFactory('drsddp')."
            ]
        )
    faults = [
        f"Uncertainty '{noise.name}': the set {noise.ambiguity!r} is not polyhedral, so no LP can hold it. "
        "Solve the model with SolverFactory('drsddp'), or choose a set such as L1 or LInf."
        for noise, edge in zip(analysis.noises, problem.edges, strict=True)
        if any(region.box is None and region.polyhedron() is None for region in edge.regions)
    ]
    if faults:
        raise ModelError(faults)


class _TreeWriter:
    """Works in the minimising sense, and turns only the final objective round."""

    def __init__(self, analysis: Analysis, problem: Problem, tree: Any) -> None:
        self._analysis, self._problem, self._tree = analysis, problem, tree
        tree.path = {}
        tree.x = pyo.Var(pyo.Any, dense=False)
        tree.node_value = pyo.Var(pyo.NonNegativeIntegers, dense=False)
        tree.risk_terms = pyo.VarList()
        tree.constraints = pyo.ConstraintList()
        self._pending: list[tuple[int, list[Any]]] = []
        # An expectation can keep its squares in the objective, which solvers of QPs need.
        boxes = [region.box for edge in problem.edges for region in edge.regions]
        is_neutral = all(box is not None and np.array_equal(*box) for box in boxes)
        self._is_qp = is_neutral and not problem.has_risk_terms
        self._weights: dict[tuple[int, ...], float] = {(): 1.0}
        self._squares: list[Any] = []

    def write(self) -> None:
        risk = self._branch((), 0, [])
        while self._pending:
            self._write_node(*self._pending.pop())
        self._tree.objective = pyo.Objective(
            expr=self._problem.objective_scale * sum(self._squares, risk), sense=self._analysis.sense
        )

    def _branch(self, path: tuple[int, ...], node: int, states: list[Any], u: Any = None) -> Any:
        """Queue the children, and return the worst expectation of their values; at `u`, if that is given."""
        region = self._problem.edges[len(path)].regions[node]
        values = {}
        for outcome in np.flatnonzero(region.support).tolist():
            number = len(self._tree.path)
            self._tree.path[number] = (*path, outcome)
            self._pending.append((number, states))
            if self._is_qp and region.box is not None:
                share = self._problem.edges[len(path)].discount * float(region.box[0][outcome])
                self._weights[(*path, outcome)] = self._weights[path] * share
            values[outcome] = self._tree.node_value[number]
        return (
            self._by_duality(region, values) if region.box is None else self._by_cvar(*region.box, values, u)
        )

    def _write_node(self, number: int, states: list[Any]) -> None:
        path = self._tree.path[number]
        position, outcome = len(path) - 1, path[-1]
        stage = self._problem.stages[position]
        lp = stage.lp.realized(stage.values[outcome])
        keeps_own = position == 0 and not self._analysis.noises[0].name
        x = list(states)
        for j, var in enumerate(cast(StageNames, stage.names).variables[lp.incoming :], lp.incoming):
            is_own = keeps_own and not isinstance(var, Added)
            x.append(var if is_own else self._tree.x[number, stage.names.columns[j]])
            if not is_own:
                x[j].domain = pyo.Integers if lp.integer[j] else pyo.Reals
            # A bound that a later outcome sets has become a row of that stage.
            if not is_own or id(var) in self._analysis.variables.loosened:
                x[j].bounds = (float(lp.lower[j]), float(lp.upper[j]))
        starts = np.searchsorted(lp.entry_row, np.arange(lp.rows + 1))
        for row in range(lp.rows):
            entries = slice(starts[row], starts[row + 1])
            body = _linear(lp.entry_value[entries], [x[j] for j in lp.entry_column[entries]])
            self._constrain(float(lp.row_lower[row]), body, float(lp.row_upper[row]))
        value = _linear(lp.cost[: len(x)], x) + float(lp.constant[0])
        if (edge := self._problem.next_edge(position)) is not None:
            sign, terms = self._problem.objective_scale, stage.risk_terms
            u = None if terms is None else sign * x[terms.u]
            risk = self._branch(path, int(stage.node_of[outcome]), [x[j] for j in lp.outgoing], u)
            if terms is not None:
                least, risk = risk, sign * (terms.share * x[terms.u] + x[terms.recourse])
                self._tree.constraints.add(risk >= least)
            value = value + self._problem.edges[edge].discount * risk
        if lp.is_quadratic and not self._is_qp:
            self._tree.constraints.add(
                self._tree.node_value[number] >= sum((x[j] ** 2 for j in lp.squared), value)
            )
        else:
            self._tree.constraints.add(self._tree.node_value[number] == value)
            self._squares += [self._weights[path] * x[j] ** 2 for j in lp.squared]
        # Solvers never see a Var that stands in no row, and would miss that its bounds cross.
        for j in np.flatnonzero(lp.lower > lp.upper).tolist():
            self._tree.constraints.add(x[j] >= float(lp.lower[j]))

    def _constrain(self, lower: float, body: Any, upper: float) -> None:
        if body.is_fixed():  # solvers' interfaces stumble over a row without Vars
            body = body + self._new_term(0.0, 0.0)
        if np.isfinite(lower) or np.isfinite(upper):
            self._tree.constraints.add((body, lower) if lower == upper else (lower, body, upper))

    def _new_term(self, lower: float | None = None, upper: float | None = None) -> Any:
        term = self._tree.risk_terms.add()
        term.bounds = (lower, upper)
        return term

    def _by_cvar(self, lower: Floats, upper: Floats, values: dict[int, Any], u: Any) -> Any:
        risk = _linear(lower[list(values)], list(values.values()))
        slack = {outcome: float(upper[outcome] - lower[outcome]) for outcome in values}
        share = min(1 - float(lower.sum()), sum(slack.values()))
        if u is None and share <= 1e-14:
            return risk
        u = self._new_term() if u is None else u
        for outcome, value in values.items():
            excess = self._new_term(0.0)
            self._tree.constraints.add(excess >= value - u)
            risk = risk + slack[outcome] * excess
        return risk + share * u

    def _by_duality(self, region: Region, values: dict[int, Any]) -> Any:
        from scipy import sparse

        polyhedron = region.polyhedron()
        assert polyhedron is not None
        multipliers = [
            *(self._new_term(0.0) for _ in polyhedron.h),
            *(self._new_term() for _ in polyhedron.e),
        ]
        matrix = sparse.vstack([polyhedron.G, polyhedron.E]).tocsc()
        for column in range(matrix.shape[1]):
            entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
            price = _linear(matrix.data[entries], [multipliers[i] for i in matrix.indices[entries]])
            self._tree.constraints.add(price >= values.get(column, 0.0))
        return _linear(np.append(polyhedron.h, polyhedron.e), multipliers)


def _linear(coefficients: Floats, variables: list[Any]) -> LinearExpression:
    used = np.flatnonzero(coefficients)
    factors = coefficients[used].tolist()
    return LinearExpression(constant=0.0, linear_coefs=factors, linear_vars=[variables[k] for k in used])

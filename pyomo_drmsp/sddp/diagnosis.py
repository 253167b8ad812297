"""Messages, in the user's names and units, for a model that is infeasible, unbounded or too hard."""

from __future__ import annotations

import re
from dataclasses import replace
from os import PathLike, fspath

import highspy
import numpy as np

from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.errors import NumericalError
from pyomo_drmsp.lp import variants
from pyomo_drmsp.lp.backend import INFEASIBLE, OPTIMAL
from pyomo_drmsp.lp.highs import solve_once
from pyomo_drmsp.lp.highs_model import HighsModel
from pyomo_drmsp.lp.stage_lp import PARTS, StageLP
from pyomo_drmsp.problem import Stage
from pyomo_drmsp.sddp.cut_model import CutModel

_SHOWN = 12


def _listed(items: list[str]) -> str:
    more = f" and {len(items) - _SHOWN} more" if len(items) > _SHOWN else ""
    return ", ".join(items[:_SHOWN]) + more


def situation(stage: Stage, state: Floats, params: Floats) -> str:
    """Names a stage with its outcome and its incoming state."""
    text = f"stage '{stage.names.block}'"
    if len(params):
        values = [f"{name} = {value:.10g}" for name, value in zip(stage.names.params, params, strict=True)]
        text += f" with the outcome {_listed(values)}"
    if len(state):
        values = [
            f"{stage.names.columns[k]} = {value * stage.scale[k] + 0.0:.10g}" for k, value in enumerate(state)
        ]
        text += f" from the state {_listed(values)}"
    return text


def explain_infeasibility(model: CutModel) -> str:
    """Let each stage do its best for the later ones, and find the stage that fails even so."""
    problem, edge, node, state = model.problem, 0, 0, np.empty(0)
    for _ in range(10 * len(problem.edges) + 1000 * problem.is_cyclic):
        target, stage = problem.edges[edge].target, problem.entered_by(edge)
        state, efforts = state[: stage.lp.incoming], []
        for outcome in model.outcomes_after(edge, node).tolist():
            lp = model.lps[target].realized(stage.values[outcome])
            cuts = variants.elastic_cuts(model.pool_after(target).members(int(stage.node_of[outcome])))
            best = solve_once(variants.costless(lp), state, cuts)
            if best.status[0] == INFEASIBLE:
                lead = (
                    "Even when the stages before it prepare as well as they can, "
                    if edge
                    else "At the start, "
                )
                where = situation(stage, state, stage.outcomes[outcome])
                return f"The model is infeasible. {lead}{where} has no solution. {conflict(stage, lp, state)}"
            if best.status[0] == OPTIMAL:
                efforts.append((best.primal_bound[0], outcome, best.outgoing[0]))
        if not efforts or (following := problem.next_edge(edge)) is None:
            break
        _, outcome, state = max(efforts, key=lambda effort: effort[0])
        edge, node = following, int(stage.node_of[outcome])
    limits = ", within the limits on u and the risk in 'drmsp'" * problem.has_risk_terms
    reason = "no first decision leaves all later stages feasible in every outcome"
    return f"The model is infeasible: {reason}{limits}."


def conflict(stage: Stage, lp: StageLP, state: Floats) -> str:
    """Drop each constraint and bound without which the stage is still infeasible, and name the rest."""
    lp = variants.costless(lp.realized(np.empty(0)))
    no_cuts = np.empty((0, len(lp.linked) + 1))

    def is_infeasible(lp: StageLP) -> bool:
        # Without its bounds, a MIP can take for ever to refute.
        return bool(solve_once(lp, state, no_cuts, mip_max_nodes=200).status[0] == INFEASIBLE)

    lp = variants.relaxed(lp) if is_infeasible(variants.relaxed(lp)) else lp

    def needed(lower: Floats, upper: Floats, candidates: list[int]) -> list[int]:
        before = lower[candidates], upper[candidates]
        lower[candidates], upper[candidates] = -np.inf, np.inf
        if not candidates or is_infeasible(lp):
            return []
        lower[candidates], upper[candidates] = before
        half = len(candidates) // 2
        return (
            needed(lower, upper, candidates[:half]) + needed(lower, upper, candidates[half:])
            if half
            else candidates
        )

    if not is_infeasible(lp):
        return "Its own constraints can be met, but not so that the later stages stay feasible."
    rows = needed(lp.row_lower, lp.row_upper, list(range(lp.rows)))
    own = np.arange(lp.incoming, lp.future)
    columns = needed(lp.lower, lp.upper, own[~lp.integer[own]].tolist())
    parts = [f"'{stage.names.rows[row]}'" for row in rows]
    parts += [f"the bounds of '{stage.names.block}.{stage.names.columns[column]}'" for column in columns]
    is_used = np.isin(own, lp.entry_column[np.isin(lp.entry_row, rows)]) | (not rows and not columns)
    parts += [
        f"the whole values of '{stage.names.block}.{stage.names.columns[k]}'"
        for k in own[lp.integer[own] & is_used]
    ]
    return f"In conflict: {_listed(parts)}. Relax one of these, or allow a shortfall at a price."


def explain_unboundedness(stage: Stage, outcome: int, direction: Floats) -> str:
    moving = np.flatnonzero(np.abs(direction[: stage.lp.future]) > 1e-9)
    moves = [f"'{stage.names.columns[k]}' {'rises' if direction[k] > 0 else 'falls'}" for k in moving]
    return (
        f"{situation(stage, np.empty(0), stage.outcomes[outcome])} gains "
        f"without limit as {_listed(moves)}. Add the bound or the constraint that is missing."
    )


def unsolvable(
    model: CutModel, position: int, node: int, state: Floats, params: Floats, is_unbounded: bool
) -> NumericalError:
    stage = model.problem.stages[position]
    lp = model.lps[position].realized(stage.evaluate(params[None])[0], state)
    cuts = model.pool_after(position).members(node).copy()
    cause = (
        "is unbounded. Bound its Vars"
        if is_unbounded
        else (
            "could not be solved with any setting. The likely cause is coefficients or bounds of very "
            "different sizes, such as a huge penalty or a huge stand-in for infinity"
        )
    )
    return NumericalError(
        f"The LP of {situation(stage, state, params)} {cause}. This error's `policy` holds the training "
        "so far, and its `write_lp(path)` writes the LP.",
        lambda path: _write_lp(model, position, lp, cuts, path),
    )


def _write_lp(model: CutModel, position: int, lp: StageLP, cuts: Floats, path: str | PathLike[str]) -> None:
    stage, objective_scale = model.problem.stages[position], abs(model.problem.objective_scale)
    has_u = lp.columns > stage.lp.columns
    scale = np.append(stage.scale, [objective_scale] * has_u)
    factors = replace(stage, scale=scale).scaling_factors(objective_scale)
    arrays = {name: getattr(lp, name) / factor for name, factor in zip(PARTS, factors, strict=True)}
    written = HighsModel(variants.without_squares(lp).but(**arrays), {}, reach=np.inf)
    if count := len(lp.squared):  # in the user's units each has the weight 1, and HiGHS halves them
        starts = np.searchsorted(lp.squared, np.arange(lp.columns + 1))
        written.highs.passHessian(lp.columns, count, 1, starts, lp.squared, np.full(count, 2.0))
    written.add_cuts(cuts * np.append(objective_scale / scale[lp.linked], objective_scale))
    written.highs.changeObjectiveOffset(float(lp.constant[0] * objective_scale))
    columns = [*stage.names.columns, "cost_to_go", *["value_at_risk"] * has_u]
    rows = [*stage.names.rows, *(f"cut({k})" for k in range(len(written.cuts)))]
    for names, set_name in ((columns, written.highs.passColName), (rows, written.highs.passRowName)):
        for index, name in enumerate(names):
            set_name(
                index, re.sub(r"[^\w.,()]", "_", name.replace("[", "(").replace("]", ")"), flags=re.ASCII)
            )
    with open(path, "w"):  # HiGHS does not say why it cannot write
        pass
    if written.highs.writeModel(fspath(path)) == highspy.HighsStatus.kError:
        raise ValueError(f"the LP could not be written to '{path}'. The name must end in .lp or .mps")

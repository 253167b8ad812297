"""Reads what a transformed stage does with u and `recourse`, and presolves them away where it can.

The objective's weight on `recourse` is the discount. That weight times `(1 − P)·u + recourse` becomes the
cost-to-go. If nothing else mentions the two, the best u is the value at risk, which the cuts can take for
granted, and both are dropped. Otherwise they stay in the LP, and cuts and hulls speak of them.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_drmsp.modeling.added_block import lower_mass
from pyomo_drmsp.modeling.algebra import StageAlgebra
from pyomo_drmsp.modeling.analysis import Analysis
from pyomo_drmsp.modeling.coefficients import Formula, total
from pyomo_drmsp.modeling.terms import ExpressionFault, Term
from pyomo_drmsp.problem import Edge, Problem


class _Refusal(Exception):
    """A whole sentence for the user."""


def presolve_risk_terms(analysis: Analysis, blocks: list[Any]) -> None:
    """`blocks` are the added ones, which the analysis has read like any other."""
    read_later = {key for algebra in analysis.algebra for key in algebra.reads}
    for stage, added in enumerate(blocks):
        try:
            _presolve(analysis, stage, added, read_later)
        except (_Refusal, ExpressionFault) as refusal:
            analysis.faults.append(str(refusal))
    repeat_from = analysis.stages.repeat_from
    if repeat_from is not None and math.prod(analysis.stages.discounts[repeat_from:]) >= 1:
        name = blocks[repeat_from].objective.name
        analysis.faults.append(f"From '{name}' on, the weights on the risk must multiply to less than 1.")


def _presolve(analysis: Analysis, stage: int, added: Any, read_later: set[int]) -> None:
    algebra, position = analysis.algebra[stage], Problem.edge_after(stage)
    own = {id(var): var for var in (*added.u.values(), *added.recourse.values())}
    if not added.objective.active or added.objective.sense != analysis.sense:
        raise _Refusal(f"'{added.objective.name}' must stay active, and keep its sense. Undo that change.")
    if position == len(analysis.edges):  # nothing follows, so they are ordinary Vars
        return _drop(algebra, {key for key, var in own.items() if var.fixed})
    edge = analysis.edges[position]
    _check_box(added, edge)
    for key in own.keys() & read_later:
        raise _Refusal(f"A later stage uses '{own[key].name}', which stands for its own cost. Leave it out.")
    node, discount, u_cost = _objective_weights(analysis, algebra, added, edge)
    analysis.edges[position], analysis.stages.discounts[stage] = replace(edge, discount=discount), discount
    algebra.cost = [term for term in algebra.cost if id(term[0]) not in own]
    if not (users := _mentions(algebra, own) + [added.objective] * (u_cost != 0)):
        return _drop(algebra, set(own))
    if len(edge.regions) > 1 or analysis.stages.repeat_from is not None:
        kind = "before a Markov stage" if len(edge.regions) > 1 else "in an infinite horizon"
        raise _Refusal(
            f"'{users[0].name}' restricts or reweighs u or the recourse of '{added.name}'. No bound can be "
            f"proved of that {kind}. Remove it, or express it through the ambiguity set."
        )
    if not added.u.is_continuous() or not added.recourse.is_continuous():
        raise _Refusal(f"'{added.u.name}' and '{added.recourse.name}' are money, and must stay continuous.")
    algebra.cost.append((added.u, u_cost, stage))
    algebra.risk = (added.u, added.recourse, 1 - lower_mass(edge.regions[node].box))


def _check_box(added: Any, edge: Edge) -> None:
    for name, ends in zip(("lower", "upper"), edge.regions[0].box or (), strict=False):
        param = added.component(name)
        if param is not None and list(param.values()) != ends.tolist():
            raise _Refusal(
                f"'{added.name}.{name}' is not what the next stage's ambiguity set gives. Undo that change, "
                "and give its Uncertainty ambiguity=Box(lower, upper)."
            )


def _objective_weights(
    analysis: Analysis, algebra: StageAlgebra, added: Any, edge: Edge
) -> tuple[int, float, float]:
    """The node whose risk is in the objective; its weight; and what u costs beyond its part in the risk."""
    keys, shares = list(added.u), [1 - lower_mass(region.box) for region in edge.regions]
    u_weights, weights = (_weights(algebra.cost, list(var.values())) for var in (added.u, added.recourse))
    node = int(weights.argmax())
    if not weights[node] > 0 or np.count_nonzero(weights) > 1 or np.isnan(u_weights).any():
        raise _Refusal(
            f"'{added.objective.name}' must give '{added.recourse[keys[node]].name}' one positive, certain "
            "weight, or nothing bounds the cost-to-go. Restore the term, and do not fix that Var."
        )
    for key, share in zip(keys, shares, strict=True) if len(keys) > 1 else ():
        found = _weights(analysis.linear.terms(added.risk[key]), [added.u[key], added.recourse[key]])
        if not np.allclose(found, [share, 1], rtol=0, atol=1e-12) and not added.u[key].fixed:
            raise _Refusal(f"Before a Markov stage, '{added.risk[key].name}' and P must stay as they are.")
    u_weights[node] -= weights[node] * shares[node]
    u_cost = u_weights[np.abs(u_weights).argmax()]
    return node, float(weights[node]), float(u_cost) if abs(u_cost) > 1e-14 * weights[node] else 0.0


def _weights(terms: list[Term], variables: list[Any]) -> np.ndarray:
    """NaN for one that is uncertain."""
    factors: dict[int, list[Any]] = {id(var): [] for var in variables}
    for var, factor, _ in terms:
        if id(var) in factors:
            factors[id(var)].append(factor)
    return np.array([np.nan if isinstance(each, Formula) else each for each in map(total, factors.values())])


def _mentions(algebra: StageAlgebra, own: dict[int, Any]) -> list[Any]:
    """The Constraint of each term in these Vars, and those of the Vars that are not free."""
    rows = [row.constraint for row in algebra.rows for term in row.terms if id(term[0]) in own]
    held = [var for var in own.values() if var.fixed or not var.is_continuous()]
    return rows + held + [var for var in own.values() if var.lower is not None or var.upper is not None]


def _drop(algebra: StageAlgebra, dropped: set[int]) -> None:
    for position in reversed([k for k, var in enumerate(algebra.variables) if id(var) in dropped]):
        del algebra.variables[position], algebra.bounds[position], algebra.integer[position]

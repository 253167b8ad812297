"""What a model says and its stages' LPs would not: unknown components, and uncertain Params left unused."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet
from pyomo.network import Port

from pyomo_drmsp.cautions import listed, warn
from pyomo_drmsp.modeling.coefficients import Formula
from pyomo_drmsp.modeling.components import Stages, Uncertainty
from pyomo_drmsp.modeling.joint import Noise

_READ = {pyo.Block, pyo.Var, pyo.Param, pyo.Expression, pyo.Constraint, pyo.Objective, Stages, Uncertainty}
# These restrict nothing by themselves.
_HARMLESS = {
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, ContinuousSet),
    *(pyo.BooleanVar, pyo.ExternalFunction, pyo.Connector, Port),
    *(pyo.Suffix, pyo.BuildAction, pyo.BuildCheck),
}
_BY_GDP = "Apply the transformation 'gdp.bigm' or 'gdp.hull' first"
_BY_DAE = "Discretise it first, with the transformation 'dae.finite_difference' or 'dae.collocation'"
_REMEDIES = {
    "Arc": "Apply the transformation 'network.expand_arcs' first",
    "Disjunction": _BY_GDP,
    "Disjunct": f"{_BY_GDP}, with each Disjunct in a Disjunction",
    "LogicalConstraint": "Apply the transformation 'contrib.logical_to_disjunctive', and then 'gdp.bigm'",
    "Complementarity": "Apply the transformation 'mpec.simple_disjunction', and then 'gdp.bigm'",
    "SOSConstraint": (
        "For a Piecewise, pass pw_repn='INC', which uses binary Vars. Write any other with a binary z[i] for "
        "each member: x[i] <= x[i].ub * z[i], and sum(z) <= 1 for sos=1; for sos=2, a z[i] for each pair of "
        "neighbours, x[i] <= x[i].ub * (z[i-1] + z[i]), and sum(z) <= 1"
    ),
    "DerivativeVar": _BY_DAE,
    "Integral": f"{_BY_DAE}, applied to the very block that holds it",
}
_ANY_REMEDY = "Rewrite it as linear Constraints in an ordinary Block, or remove it"


def unknown_components(model: Any) -> list[str]:
    """A fault for each type of component that is active somewhere and would be left out."""
    faults = []
    for ctype in sorted(model.collect_ctypes(active=True) - _READ - _HARMLESS, key=lambda c: c.__name__):
        if found := [each for each in model.component_objects(ctype, active=True) if _takes_effect(each)]:
            remedy = _REMEDIES.get(ctype.__name__, _ANY_REMEDY)
            faults.append(f"{ctype.__name__} {listed(found)} cannot be solved as it is. {remedy}.")
    return faults


def _takes_effect(component: Any) -> bool:
    """Transformations may deactivate all the elements, and leave the component itself active."""
    if not component.is_indexed() or isinstance(component, pyo.Var | pyo.Expression):
        return True
    return not component.is_reference() and any(getattr(each, "active", True) for each in component.values())


def warn_of_idle_params(noises: list[Noise], coefficients: Iterable[Formula]) -> None:
    used = {id(param) for formula in coefficients for _, param in formula.params}
    used.update(id(param) for noise in noises for param in noise.markers)
    if idle := [param for noise in noises for param in noise.params if id(param) not in used]:
        subject, verb = ("Param", "stands") if len(idle) == 1 else ("Params", "stand")
        warn(
            f"The uncertain {subject} {listed(idle)} {verb} in no active constraint, bound or cost, so the "
            "policy does not hedge against that. Write the Param itself where its number or value() stands, "
            "or take it out of the Uncertainty."
        )

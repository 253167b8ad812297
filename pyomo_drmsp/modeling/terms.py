"""Linear terms and rows, and the faults that keep an expression from becoming such."""

from __future__ import annotations

from typing import Any, NamedTuple

from pyomo.core.util import quicksum

from pyomo_drmsp.modeling.added import StandIn
from pyomo_drmsp.modeling.coefficients import (
    Coefficient,
    Formula,
    multiple,
    total,
)

#: The Var (None for the constant), its coefficient, and the latest stage of a named Expression around it.
Term = tuple[Any, Coefficient, int]


class Row(NamedTuple):
    constraint: Any
    lower: Coefficient
    terms: list[Term]
    upper: Coefficient


class ExpressionFault(ValueError):
    """Completes a sentence that begins with the component's name."""


class LagFault(ExpressionFault):
    def __init__(self, var: StandIn) -> None:
        super().__init__(
            f"needs '{var.param.name}' as a number, but the autoregression makes it a state. It may be added "
            "to a bound, a cost or a constraint that is no range. For a price, a coefficient or a "
            "Disjunct, use estimate_chain"
        )


def nonlinear(node: Any) -> ExpressionFault:
    text = str(node)
    text = text if len(text) <= 80 else text[:77] + "..."
    rule = "Constraints must be linear in their Vars, and costs linear or convex quadratic"
    return ExpressionFault(f"has the nonlinear term {text}. {rule}")


def as_expression(terms: list[Term]) -> Any:
    return quicksum(
        (factor.express() if isinstance(factor, Formula) else factor) * (1 if var is None else var)
        for var, factor, _ in terms
    )


def scaled(number: float, terms: list[Term]) -> list[Term]:
    terms = gathered(terms)
    if number == 0.0 or is_zero(terms):
        return []
    return [
        (var, multiple(number, a) if isinstance(a, Formula) else number * a, stage) for var, a, stage in terms
    ]


def gathered(terms: list[Term]) -> list[Term]:
    """Add up constants before they are multiplied out, unless they belong to different stages."""
    if len(terms) < 2 or has_var(terms):
        return terms
    stages = {stage for _, a, _ in terms if isinstance(a, Formula) for stage, _ in a.params}
    homes = {home for _, _, home in terms}
    if len(stages) > 1 or len(homes) > 1:
        return terms
    return [(None, total([a for _, a, _ in terms]), homes.pop())]


def has_var(terms: list[Term]) -> bool:
    for term in terms:  # noqa: SIM110 (a generator takes several times as long)
        if term[0] is not None:
            return True
    return False


def is_zero(terms: list[Term]) -> bool:
    return not terms or (terms[0][1] == 0.0 and all(factor == 0.0 for _, factor, _ in terms))

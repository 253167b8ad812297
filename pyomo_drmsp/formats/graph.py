"""A model file's content, whatever its format: a graph of nodes, each with a linear subproblem."""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyomo_drmsp.formats.errors import ModelFileError
from pyomo_drmsp.formats.polynomials import Polynomial

#: How far the sums of probabilities may be off through rounding.
ROUNDING = 2e-6


class Reference(NamedTuple):
    """With lag 0, a subproblem's own variable. Otherwise a state that left so many stages before."""

    name: str
    lag: int = 0


#: Each variable's coefficient, and the constant at None, as polynomials in the random variables.
Linear = dict[Reference | None, Polynomial]


@dataclass
class Variable:
    lower: Polynomial | None = None
    upper: Polynomial | None = None
    is_integer: bool = False


@dataclass
class Row:
    #: The constraint's name, or else its position in the file.
    label: str | int
    lower: Polynomial | None
    body: Linear
    upper: Polynomial | None


@dataclass(eq=False)
class Subproblem:
    variables: dict[str, Variable] = field(default_factory=dict)
    random: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    cost: Linear = field(default_factory=dict)
    #: For each state, the variable that hands it on.
    outgoing: dict[str, str] = field(default_factory=dict)


class Realization(NamedTuple):
    probability: float
    values: dict[str, float]


@dataclass
class Node:
    subproblem: Subproblem
    realizations: list[Realization]
    successors: dict[str, float]
    #: Nodes that belong in the next stage although no edge leads to them.
    unreached: Sequence[str] = ()


class Visit(NamedTuple):
    node: str
    values: dict[str, float]


@dataclass
class PolicyGraph:
    name: str
    maximize: bool
    nodes: dict[str, Node]
    #: The root's successors, and its states.
    first: dict[str, float]
    initial: dict[str, float] = field(default_factory=dict)
    scenarios: list[list[Visit]] = field(default_factory=list)


def unused_name(wanted: str, taken: Container[str]) -> str:
    while wanted in taken:
        wanted += "_"
    return wanted


def check_successors(successors: dict[str, float], nodes: Container[str]) -> None:
    for name, probability in successors.items():
        if name not in nodes:
            raise ModelFileError(f"its successor '{name}' is no node")
        if probability < 0:
            raise ModelFileError(f"its successor '{name}' has the negative probability {probability:g}")
    if (total := sum(successors.values())) > 1 + ROUNDING:
        raise ModelFileError(f"its successors' probabilities sum to {total:.9g}, which is more than 1")

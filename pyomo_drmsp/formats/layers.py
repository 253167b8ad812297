"""Laying a policy graph out in stages: a stage holds the nodes that a path can be in after so many steps.

Edges whose probabilities sum to less than 1 discount the future. A stage has one such factor, the largest
among its nodes; a node with less sends the difference to `ENDED`, where nothing is decided or paid.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from pyomo_drmsp.formats.errors import ModelFileError
from pyomo_drmsp.formats.graph import ROUNDING, PolicyGraph

ENDED = None
#: A node's name, or ENDED.
Place = str | None
_SPARE_STAGES = 1000


@dataclass
class Layout:
    layers: list[list[Place]]
    #: For each stage, the distribution over its places from each place before it; at first, from the root.
    moves: list[list[dict[Place, float]]]
    discount: float
    #: What each stage's cost is multiplied by, where one discount cannot say it all.
    weights: list[float]
    #: The position of the stage that follows the last.
    repeat_from: int | None
    #: A node whose paths end more often than those of another node in its stage.
    ends_early: str | None


def lay_out(graph: PolicyGraph) -> Layout:
    if not any(graph.first.values()):
        raise ModelFileError("the root has no successors")
    order = {name: position for position, name in enumerate([*graph.nodes, ENDED])}
    layers: list[list[Place]] = []
    moves, factors, ends_early, repeat_from = [], [], None, None
    seen: dict[tuple[Place, ...], int] = {}
    edges, unreached = [graph.first], list[str]()
    while repeat_from is None and (factor := max(sum(each.values()) for each in edges)) > 0:
        moves.append([_distribution(each, factor) for each in edges])
        factors.append(1.0 if factor > 1 - 1e-12 else factor)
        if layers and ends_early is None:
            ends_early = next(
                (p for p, move in zip(layers[-1], moves[-1], strict=True) if ENDED in move), None
            )
        layer = sorted(
            {place for move in moves[-1] for place in move}.union(unreached), key=order.__getitem__
        )
        # The loop closes on the stage after an equal one, so that it is entered alike from both.
        if (earlier := seen.setdefault(tuple(layer), len(layers))) < len(layers):
            repeat_from = earlier + 1
        layers.append(layer)
        if len(layers) > 2 * len(order) + _SPARE_STAGES:
            raise ModelFileError(
                f"the cycles around node '{layer[0]}' have no common length of a usable size"
            )
        edges = [{} if place is ENDED else graph.nodes[place].successors for place in layer]
        unreached = [name for place in layer if place is not ENDED for name in graph.nodes[place].unreached]
    discount = _discount(factors, repeat_from, layers[-1][0])
    return Layout(layers, moves, discount, _weights(factors, discount), repeat_from, ends_early)


def _distribution(edges: dict[str, float], factor: float) -> dict[Place, float]:
    total = sum(edges.values())
    if total >= factor * (1 - 2 * ROUNDING):
        return {name: probability / total for name, probability in edges.items()}
    return {**{name: probability / factor for name, probability in edges.items()}, ENDED: 1 - total / factor}


def _discount(factors: list[float], repeat_from: int | None, node_in_loop: Place) -> float:
    counted = factors[repeat_from or 1 :] or [1.0]
    is_even = math.isclose(min(counted), max(counted), rel_tol=1e-12)
    if repeat_from is None:
        return counted[0] if is_even else 1.0
    if min(counted) > 1 - ROUNDING:
        raise ModelFileError(
            f"the cycle that reaches node '{node_in_loop}' is not discounted. At one of its steps, the "
            "successors' probabilities must sum to less than 1 for every node that a path can be in"
        )
    return counted[0] if is_even else math.exp(sum(map(math.log, counted)) / len(counted))


def _weights(factors: list[float], discount: float) -> list[float]:
    weights = [factors[0]]
    for factor in factors[1:]:
        weights.append(
            weights[-1] * (1.0 if math.isclose(factor, discount, rel_tol=1e-12) else factor / discount)
        )
    return weights

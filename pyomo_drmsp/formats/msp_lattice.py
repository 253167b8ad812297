"""Reading an MSPFormat lattice file, which gives the stages of a problem their nodes."""

from __future__ import annotations

import warnings
from typing import Any

from pyomo_drmsp.formats.errors import ModelFileError, ModelFileWarning, within
from pyomo_drmsp.formats.fields import check_known, expect, numbers_by_name, whole_number
from pyomo_drmsp.formats.graph import Node, Realization, Subproblem, check_successors

Nodes = dict[str, Node]


def read_lattice(document: Any, subproblems: dict[int, Subproblem]) -> tuple[Nodes, dict[str, float]]:
    """The nodes up to the problem's last stage, and the probability of starting in each of stage 0."""
    stages = _stages(expect(document, dict, "a lattice"), subproblems)
    known = {name for nodes in stages for node in nodes.values() for name in node.realizations[0].values}
    for stage, nodes in enumerate(stages):
        _complete_values(nodes, known, stage)
    for nodes, following in zip(stages, [*stages[1:], {}], strict=True):
        _link(nodes, following)
    if _are_alike(stages[0]):
        stages[0] = dict([next(iter(stages[0].items()))])
    first = dict.fromkeys(stages[0], 1 / len(stages[0]))
    return {name: node for nodes in stages for name, node in nodes.items()}, first


def _stages(entries: dict[str, Any], subproblems: dict[int, Subproblem]) -> list[Nodes]:
    by_stage: dict[int, Nodes] = {}
    last = max(subproblems)
    for name, entry in entries.items():
        with within(f"node '{name}'"):
            stage = whole_number(entry, "stage")
            values, successors = numbers_by_name(entry, "state"), numbers_by_name(entry, "successors")
            check_successors(successors, entries)
        if stage <= last:
            subproblem = subproblems.setdefault(stage, Subproblem())
            by_stage.setdefault(stage, {})[name] = Node(subproblem, [Realization(1.0, values)], successors)
    for stage in range(last + 1):
        if stage not in by_stage:
            raise ModelFileError(f"it has no node of stage {stage}, but the problem ends at stage {last}")
    return [by_stage[stage] for stage in sorted(by_stage)]


def _complete_values(nodes: Nodes, known: set[str], stage: int) -> None:
    """Values that the problem does not use are kept too: they tell the nodes apart on a user's own path."""
    subproblem = next(iter(nodes.values())).subproblem
    values = {name: node.realizations[0].values for name, node in nodes.items()}
    for used in subproblem.random:
        with within(f"for the problem's stage {stage}"):
            check_known(used, known, "lattice value")
        if lacking := [name for name in nodes if used not in values[name]]:
            message = f"Lattice node '{lacking[0]}' has no value '{used}', which its stage uses: taken as 0."
            warnings.warn(message, ModelFileWarning, stacklevel=5)
    if stage > 0 or subproblem.random or not _have_one_future(nodes):
        listed = [name for each in values.values() for name in each]
        subproblem.random = list(dict.fromkeys([*listed, *subproblem.random]))


def _link(nodes: Nodes, following: Nodes) -> None:
    if not following:
        for node in nodes.values():
            node.successors = {}
        return
    for name, node in nodes.items():
        if strays := [each for each in node.successors if each not in following]:
            raise ModelFileError(f"node '{name}': its successor '{min(strays)}' is not in the next stage")
        if not any(node.successors.values()):
            raise ModelFileError(f"node '{name}' has no successors, but the problem has a later stage")
    # An ambiguity set may give mass to a node that no edge leads to.
    reached = {name for node in nodes.values() for name in node.successors}
    next(iter(nodes.values())).unreached = [name for name in following if name not in reached]


def _have_one_future(nodes: Nodes) -> bool:
    first, *others = nodes.values()
    return all(node.successors == first.successors for node in others)


def _are_alike(nodes: Nodes) -> bool:
    """Lattices often repeat their nodes in a first stage that is not random at all."""
    return _have_one_future(nodes) and not next(iter(nodes.values())).subproblem.random

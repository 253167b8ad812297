"""Decides whether a stored policy is true of a model, and says why not."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate, islice
from typing import Any, NamedTuple

import numpy as np

from pyomo_drmsp.errors import PolicyFileError
from pyomo_drmsp.policy import fingerprint, validity, version_1
from pyomo_drmsp.policy.containment import covers
from pyomo_drmsp.policy.lookup import without_stage
from pyomo_drmsp.problem import Problem

logger = logging.getLogger("pyomo_drmsp")

_ADVICE = (
    "Cuts hold only while every stage after the first stays as it was: train anew, which is quicker with "
    "this policy as guide=."
)
_MOST_NAMED = 5


@dataclass
class Trained:
    """What a policy file says of the model that it was trained on."""

    header: dict[str, Any]
    arrays: dict[str, np.ndarray]
    problem: Problem | None
    source: str

    @property
    def domains(self) -> list[validity.Domain]:
        ends = list(accumulate((len(entry["states"]) for entry in self.header["stages"][:-1]), initial=0))
        return np.split(self.arrays["domains"].reshape(-1, 3), ends[:-1])

    @property
    def fingerprints(self) -> list[fingerprint.Fingerprint]:
        entries = self.header["stages"]
        grids = np.split(self.arrays["grids"], list(accumulate(entry["grids"] for entry in entries)))
        return [
            fingerprint.Fingerprint(e["fingerprint"], g.tobytes())
            for e, g in zip(entries, grids, strict=False)
        ]


class Match(NamedTuple):
    """The problem that the stored cuts belong to."""

    problem: Problem
    #: How many of the trained stages lie before its first.
    dropped: int = 0
    #: The stored cuts hold from this edge on.
    first_edge: int = 1


def matched(problem: Problem, trained: Trained, is_exact: bool) -> Match:
    """Raises a PolicyFileError if the cuts could be false of the problem.

    Unless the match `is_exact`, the problem may be the end of the trained one, and more averse to risk.
    """
    entries, source, is_version_1 = trained.header["stages"], trained.source, trained.header["version"] == 1
    dropped = len(entries) - len(problem.stages)
    if dropped < 0 or (
        dropped and (is_exact or is_version_1 or (problem.is_cyclic and problem.edges[-1].target == 0))
    ):
        hint = " For the end of its horizon, use start(stage=) or warm_start=." * (is_exact and dropped > 0)
        raise PolicyFileError(
            f"The model has {len(problem.stages)} stages, but {source} was trained on {len(entries)}. "
            f"{_ADVICE}{hint}"
        )
    if is_version_1:
        found = version_1.differences(problem, [entry["fingerprint"] for entry in entries])
        _check_stages(Match(problem), trained, found)
        _warn_of_unverified_states(problem, source)
        return Match(validity.confined(problem, version_1.domains(problem)))
    differences = list(fingerprint.differences(problem, trained.fingerprints[dropped:]))
    for position, aspects in enumerate(differences):
        if not is_exact and aspects == [fingerprint.ADVERSARY] and _has_grown(problem, position, trained):
            aspects.clear()
    match = Match(problem, dropped, _first_edge(problem, entries[dropped:], differences) if dropped else 1)
    first = match.first_edge if dropped else 0
    _check_stages(match, trained, iter([[]] * first + differences[first:]))
    domains = validity.domains(problem)[:first] + trained.domains[dropped + first :]
    # A state that is handed on through several stages is named once.
    if faults := list(dict.fromkeys(validity.faults(problem, domains))):
        raise PolicyFileError(
            f"The cuts of {source} hold only for {_listed(faults, '; and for ')}. "
            "Undo that change, or train anew."
        )
    return match._replace(problem=validity.confined(problem, domains))


def _has_grown(problem: Problem, position: int, trained: Trained) -> bool:
    """Whether each set on the way into this stage holds the trained one.

    A limit on the risk speaks of the set's own numbers, so with one the stages themselves would differ.
    """
    new, old = problem.original, trained.problem
    if new is None or old is None or new.has_risk_terms:
        return False
    before = position + len(old.stages) - len(new.stages)
    edges = fingerprint.entering_edges(new)[position], fingerprint.entering_edges(old)[before]
    regions, old_regions = ([region for edge in each for region in edge.regions] for each in edges)
    return (
        np.array_equal(new.stages[position].node_of, old.stages[before].node_of)
        and [len(edge.regions) for edge in edges[0]] == [len(edge.regions) for edge in edges[1]]
        and all(covers(a, b, trained.header["has_u"]) for a, b in zip(regions, old_regions, strict=True))
    )


def _first_edge(problem: Problem, entries: list[dict[str, Any]], differences: list[list[str]]) -> int:
    """What the dropped stages left is known now, so the next few may differ, and go without their cuts.

    A known regime leaves the second stage one row of probabilities, and a known lag is no state any more.
    """
    edge, end = 1, problem.edges[-1].target if problem.is_cyclic else len(entries)
    while edge < end and problem.stages[edge].lp.incoming < len(entries[edge - 1]["states"]):
        edge += 1
    if edge == 1 < end and problem.stages[0].nodes < len(entries[0]["cuts"]):
        edge += differences[1] == [fingerprint.ADVERSARY]
    return edge


def _check_stages(match: Match, trained: Trained, differences: Iterator[list[str]]) -> None:
    stages, entries = match.problem.stages, trained.header["stages"][match.dropped :]
    differing = (
        f"'{stage.names.block}' ({', '.join(aspects)})"
        for stage, aspects in zip(stages, differences, strict=True)
        if aspects
    )
    found = list(islice(differing, _MOST_NAMED + 1))
    # After a shift, the stage of a carried state may have another label.
    plain = without_stage if match.dropped else str
    for stage, entry in [] if found else list(zip(stages, entries, strict=True))[match.first_edge - 1 :]:
        if list(map(plain, entry["states"])) != list(map(plain, stage.names.states)):
            now, then = (_listed(names, ", ") or "none" for names in (stage.names.states, entry["states"]))
            found.append(f"'{stage.names.block}' (its states are {now}, and were {then})")
        elif len(entry["cuts"]) != stage.nodes:
            found.append(f"'{stage.names.block}' (the transition rows that follow it)")
    if found:
        what = (
            f"the last {len(stages)} of the {len(stages) + match.dropped} stages"
            if match.dropped
            else "the one"
        )
        raise PolicyFileError(
            f"The model differs from {what} that {trained.source} was trained on, "
            f"in stage {_listed(found, ', ')}. {_ADVICE}"
        )


def _warn_of_unverified_states(problem: Problem, source: str) -> None:
    if names := version_1.unverified_states(problem):
        logger.warning(
            "%s is a policy file of version 1, which does not record whether %s was integer in training. "
            "If it was, the cuts may be false for this model: train anew. If not, save the policy again.",
            source,
            _listed([f"'{name}'" for name in names], " or "),
        )


def _listed(items: list[str], separator: str) -> str:
    return separator.join(items[:_MOST_NAMED]) + " and more" * (len(items) > _MOST_NAMED)

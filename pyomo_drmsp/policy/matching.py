"""Decides whether a stored policy is true of a model, and says why not."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from itertools import accumulate, islice
from typing import Any

import numpy as np

from pyomo_drmsp.errors import PolicyFileError
from pyomo_drmsp.policy import fingerprint, validity, version_1
from pyomo_drmsp.problem import Problem

logger = logging.getLogger("pyomo_drmsp")

_ADVICE = "Cuts hold only while every stage after the first stays as it was: train anew."
_MOST_NAMED = 5


def matched(problem: Problem, header: dict[str, Any], arrays: dict[str, np.ndarray], source: str) -> Problem:
    """The problem that the stored cuts belong to. Raises a PolicyFileError if they could be false of it."""
    entries = header["stages"]
    if len(entries) != len(problem.stages):
        raise PolicyFileError(
            f"The model has {len(problem.stages)} stages, but {source} was trained on {len(entries)}. "
            f"{_ADVICE}"
        )
    if header["version"] == 1:
        _check_stages(
            problem, entries, version_1.differences(problem, [e["fingerprint"] for e in entries]), source
        )
        _warn_of_unverified_states(problem, source)
        return validity.confined(problem, version_1.domains(problem))
    grids = np.split(arrays["grids"], list(accumulate(entry["grids"] for entry in entries)))
    stored = [
        fingerprint.Fingerprint(e["fingerprint"], g.tobytes()) for e, g in zip(entries, grids, strict=False)
    ]
    _check_stages(problem, entries, fingerprint.differences(problem, stored), source)
    ends = list(accumulate(stage.lp.incoming for stage in problem.stages))
    domains = np.split(arrays["domains"].reshape(-1, 3), ends[:-1])
    # A state that is handed on through several stages is named once.
    if faults := list(dict.fromkeys(validity.faults(problem, domains))):
        raise PolicyFileError(
            f"The cuts of {source} hold only for {_listed(faults, '; and for ')}. "
            "Undo that change, or train anew."
        )
    return validity.confined(problem, domains)


def _check_stages(
    problem: Problem, entries: list[dict[str, Any]], differences: Iterator[list[str]], source: str
) -> None:
    def differing() -> Iterator[str]:
        for stage, aspects in zip(problem.stages, differences, strict=True):
            if aspects:
                yield f"'{stage.names.block}' ({', '.join(aspects)})"

    found = list(islice(differing(), _MOST_NAMED + 1))
    for stage, entry in [] if found else zip(problem.stages, entries, strict=True):
        if entry["states"] != stage.names.states:
            now, then = (_listed(names, ", ") or "none" for names in (stage.names.states, entry["states"]))
            found.append(f"'{stage.names.block}' (its states are {now}, and were {then})")
        elif len(entry["cuts"]) != stage.nodes:
            found.append(f"'{stage.names.block}' (the transition rows that follow it)")
    if found:
        raise PolicyFileError(
            f"The model differs from the one that {source} was trained on, "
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

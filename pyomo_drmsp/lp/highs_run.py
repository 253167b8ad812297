"""Runs a `Highs` object, in spite of the state that HiGHS keeps between runs: its threads and its clock."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from typing import Any

import highspy

Status = highspy.HighsModelStatus

_MIP_LIMITS = (
    "time_limit",
    "mip_max_nodes",
    "mip_max_leaves",
    "mip_max_improving_sols",
    "mip_max_stall_nodes",
)
_STOPPED_EARLY = (Status.kTimeLimit, Status.kSolutionLimit)


def _stop_workers() -> None:
    """Those of the calling thread. The next run starts new ones."""
    highspy.Highs.resetGlobalScheduler(True)


if hasattr(os, "register_at_fork"):
    # The workers do not survive a fork, and a MIP in the child would wait for them for ever.
    os.register_at_fork(before=_stop_workers)


def options_for(is_mip: bool, options: Mapping[str, Any]) -> dict[str, Any]:
    """An LP gets no `time_limit`: half a solve is of no use, and HiGHS would add up the times of all."""
    return {name: value for name, value in options.items() if is_mip or name != "time_limit"}


def run(highs: Any, is_mip: bool) -> Status:
    """A MIP that stops at a limit counts as solved: its dual bound says how well."""
    status = _run_once(highs)
    if not is_mip or status not in _STOPPED_EARLY:
        return status
    given = {name: highs.getOptionValue(name)[1] for name in _MIP_LIMITS}
    try:
        while status in _STOPPED_EARLY and not _has_answer(highs):
            _raise_limits(highs)
            status = _run_once(highs)
    finally:
        for name, value in given.items():
            highs.setOptionValue(name, value)
    return Status.kOptimal if status in _STOPPED_EARLY else status


def _run_once(highs: Any) -> Status:
    if highs.run() == highspy.HighsStatus.kError and highs.getOptionValue("threads")[1]:
        # HiGHS refuses to run while it has another number of workers, left by any earlier solve.
        _stop_workers()
        highs.run()
    return highs.getModelStatus()


def _has_answer(highs: Any) -> bool:
    info = highs.getInfo()
    is_feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
    return is_feasible and math.isfinite(info.mip_dual_bound)


def _raise_limits(highs: Any) -> None:
    for name in _MIP_LIMITS:
        value = 4 * highs.getOptionValue(name)[1]
        highs.setOptionValue(
            name, max(value, 0.01) if name == "time_limit" else min(max(value, 1), highspy.kHighsIInf)
        )

"""Tells the user when HiGHS does much of the work that a named solver was chosen for."""

from __future__ import annotations

import logging
from collections import Counter

logger = logging.getLogger("pyomo_drmsp")

_MANY, _LARGE_SHARE = 5, 0.2


class FallbackTally:
    """For all stages of a run. LPs and MIPs count apart, or the relaxations would hide the MIPs."""

    def __init__(self) -> None:
        self._solves = Counter[str]()
        self._reasons = {"LP": Counter[str](), "MIP": Counter[str]()}
        self._told: set[str] = set()

    def add(self, name: str, is_mip: bool, solves: int, reasons: list[str]) -> None:
        """`reasons` has an entry for each of the solves that HiGHS made good."""
        kind = "MIP" if is_mip else "LP"
        self._solves[kind] += solves
        self._reasons[kind].update(reasons)
        count = self._reasons[kind].total()
        if kind not in self._told and count >= max(_MANY, _LARGE_SHARE * self._solves[kind]):
            self._told.add(kind)
            logger.warning(
                "HiGHS had to solve %d of the first %d %ss again, mostly because lp_solver '%s' %s. That "
                "costs time, and the bounds stay true. Check its limits and tolerances in lp_options, or "
                "choose another lp_solver.",
                count,
                self._solves[kind],
                kind,
                name,
                self._reasons[kind].most_common(1)[0][0],
            )

"""The solver's options, as training sees them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

#: The choices of `upper_bound` that work on a proof, and all that have a gap to watch.
PROVING = ("auto", "inner")
BOUNDING = (*PROVING, "statistical")


@dataclass(frozen=True)
class Settings:
    lp_solver: str = "auto"
    lp_options: Mapping[str, Any] = field(default_factory=dict)
    iteration_limit: int | None = None
    time_limit: float | None = None
    rel_gap: float = 1e-4
    abs_gap: float | None = None
    forward_paths: int = 1
    seed: int = 0
    cuts: str = "single"
    sampling: str = "worst_case"
    explore: float = 0.0
    upper_bound: str = "auto"
    confidence: float = 0.95
    cost_to_go_bound: float | None = None
    workers: int = 1
    comm: Any = None

"""Warnings that point at the user's own line, however deep inside the package they arise."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Sequence

_PASSED_THROUGH = ("pyomo_drmsp", "pyomo", "contextlib")


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def listed(names: Sequence[object], most: int = 5) -> str:
    shown = ", ".join(f"{name}" if isinstance(name, int) else f"'{name}'" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"

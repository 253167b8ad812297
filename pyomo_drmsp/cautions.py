"""Warnings that point at the user's own line, however deep inside the package they arise."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Sequence
from weakref import WeakKeyDictionary

_PASSED_THROUGH = ("pyomo_drmsp", "pyomo", "contextlib")
_SAID: WeakKeyDictionary[object, set[str]] = WeakKeyDictionary()


def warn(message: str) -> None:
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] in _PASSED_THROUGH:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


def listed(names: Sequence[object], most: int = 5) -> str:
    shown = ", ".join(f"{name}" if isinstance(name, int) else f"'{name}'" for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most} more"


def warn_once(owner: object, kind: str, message: str) -> None:
    """Once for an owner, such as a model, although each of its stages would say it with other numbers."""
    said = set() if owner is None else _SAID.setdefault(owner, set())
    if kind not in said:
        warn(message)
        said.add(kind)

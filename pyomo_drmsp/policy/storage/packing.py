"""Arrays and labels inside JSON, and the checks on what a file says."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Hashable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

_TYPES = {"floats": "<f8", "integers": "<i8"}
_DATES: dict[str, tuple[type, Callable[[str], Hashable]]] = {  # subclasses first
    "timestamp": (pd.Timestamp, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.fromisoformat),
    "timedelta": (pd.Timedelta, pd.Timedelta),
}


class Packer:
    """Gathers arrays in two vectors. JSON holds `[start, *shape]`, and equal arrays are kept once."""

    def __init__(self) -> None:
        self._starts: dict[str, dict[bytes, int]] = {name: {} for name in _TYPES}
        self._lengths = dict.fromkeys(_TYPES, 0)

    def floats(self, array: Any) -> list[int]:
        return self._add("floats", array)

    def integers(self, array: Any) -> list[int]:
        return self._add("integers", array)

    def _add(self, name: str, array: Any) -> list[int]:
        content, starts = np.asarray(array, dtype=_TYPES[name]).tobytes(), self._starts[name]
        if content not in starts:
            starts[content] = self._lengths[name]
            self._lengths[name] += np.size(array)
        return [starts[content], *np.shape(array)]

    def vectors(self) -> dict[str, np.ndarray]:
        return {name: np.frombuffer(b"".join(self._starts[name]), kind) for name, kind in _TYPES.items()}


class Unpacker:
    """Compiled code checks no index, so every array must have the shape and the range that are asked for."""

    def __init__(self, read: Callable[[str], np.ndarray]) -> None:
        self._vectors = {name: read(name) for name in _TYPES}
        require(all(each.dtype == _TYPES[name] and each.ndim == 1 for name, each in self._vectors.items()))
        require(not np.isnan(self._vectors["floats"]).any())

    def floats(self, entry: list[int], *shape: int | None) -> np.ndarray:
        """None is any length."""
        return self._take("floats", entry, shape)

    def indices(self, entry: list[int], length: int | None, end: Any, least: int = 0) -> np.ndarray:
        array = self._take("integers", entry, (length,))
        require(((least <= array) & (array < end)).all())
        return array

    def flags(self, entry: list[int], length: int) -> np.ndarray:
        return self.indices(entry, length, 2).astype(bool)

    def _take(self, name: str, entry: list[int], wanted: tuple[int | None, ...]) -> np.ndarray:
        start, *shape = map(count, entry)
        require(all(want in (None, size) for want, size in zip(wanted, shape, strict=True)))
        return self._vectors[name][start : start + math.prod(shape)].reshape(shape).copy()


def packed_label(label: Any) -> Any:
    """A label of an unknown kind becomes its text."""
    if label is None or isinstance(label, bool):
        return label
    if isinstance(label, tuple):
        return [packed_label(part) for part in label]
    if isinstance(label, np.datetime64 | np.timedelta64 | datetime.timedelta):
        label = pd.Timestamp(label) if isinstance(label, np.datetime64) else pd.Timedelta(label)
    if isinstance(label, Real):
        return int(label) if isinstance(label, Integral) else float(label)
    if isinstance(label, pd.Period):
        return {"period": label.ordinal, "frequency": label.freqstr}
    for name, (kind, _) in _DATES.items():
        if isinstance(label, kind):
            return {name: label.isoformat()}  # type: ignore[attr-defined]
    return label if isinstance(label, str) else str(label)


def unpacked_label(entry: Any) -> Hashable:
    if isinstance(entry, list):
        return tuple(map(unpacked_label, entry))
    if not isinstance(entry, dict):
        return entry
    if "period" in entry:
        return pd.Period(ordinal=entry["period"], freq=entry["frequency"])
    ((name, text),) = entry.items()
    return _DATES[name][1](text)


def texts(entry: Any, length: int | None = None) -> list[str]:
    require(isinstance(entry, list) and length in (None, len(entry)) and all(type(e) is str for e in entry))
    return list(entry)


def count(value: Any) -> int:
    require(type(value) is int and value >= 0)
    return int(value)


def require(is_sound: Any) -> None:
    if not is_sound:
        raise ValueError

"""Objects that compiled code can read through one address."""

from __future__ import annotations

import ctypes
import inspect
import math
import os
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from pyomo_drmsp.arrays import Floats, Ints

LANES = 8  # doubles in a cache line, and in one of the kernel's vectors
IS_CHECKED = os.environ.get("DRMSP_CHECKED", "") not in ("", "0")  # see `kernel.checking`
_FLOAT, _WHOLE = np.dtype(float), np.dtype(np.int64)


def padded(size: int) -> int:
    return max(-(-size // LANES), 1) * LANES


def lone_zeros(size: int) -> Ints:
    """In cache lines of their own, so that two threads never write to the same one."""
    return np.zeros(size + 2 * LANES, dtype=np.int64)[LANES:-LANES]


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    return _aligned(np.zeros(math.prod(shape) + LANES), shape)


def aligned_empty(shape: tuple[int, ...]) -> Floats:
    """Takes neither time nor memory until it is written."""
    return _aligned(np.empty(math.prod(shape) + LANES), shape)


def _aligned(block: Floats, shape: tuple[int, ...]) -> Floats:
    start = -_address(block) // 8 % LANES
    return block[start : start + len(block) - LANES].reshape(shape)


def _address(array: np.ndarray) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is read-only or empty
        return array.ctypes.data  # several times slower


class Struct:
    """Mirrors its annotated fields in a table of 64-bit words: numbers, and the addresses of arrays.

    A field is an `int`, a `float`, `Floats`, another Struct, or else an int64 array. The kernel passes
    the table's address around instead of dozens of arrays, which makes calls free and compilation short.
    Setting a field updates the table. A number that compiled code changes is not copied back: see `current`.
    """

    fields: ClassVar[dict[str, tuple[int, str]]]  # each field's word, and its annotation
    kinds: ClassVar[dict[str, type[Struct]]] = {}  # every subclass, by name

    def __init_subclass__(cls) -> None:
        Struct.kinds[cls.__name__] = cls
        annotations = inspect.get_annotations(cls)
        cls.fields = {name: (word, str(kind)) for word, (name, kind) in enumerate(annotations.items())}

    def __init__(self, **values: Any) -> None:
        # In checked mode, the table's second half holds the arrays' lengths.
        self._words = lone_zeros(len(self.fields) * (1 + IS_CHECKED))
        self.address = _address(self._words)
        self.assign(**values)

    def assign(self, **values: Any) -> None:
        """Set several fields."""
        fields, words = self.fields, self._words
        for name, value in values.items():
            word, kind = fields[name]
            if kind == "int":
                words[word] = value
            elif kind == "float":
                words.view(float)[word] = value
            elif kind in self.kinds:
                if not isinstance(value, self.kinds[kind]):
                    raise TypeError(f"{name} must be a {kind}")
                words[word] = value.address
            else:
                dtype = _FLOAT if kind == "Floats" else _WHOLE
                if not (isinstance(value, np.ndarray) and value.flags.c_contiguous and value.dtype == dtype):
                    raise TypeError(f"{name} must be a contiguous array of {dtype}")
                words[word] = _address(value)
                if IS_CHECKED:
                    words[len(fields) + word] = value.size
        vars(self).update(values)  # keeps the memory alive

    def current(self, name: str) -> int:
        """A whole number as compiled code has left it."""
        return int(self._words[self.fields[name][0]])

    if not TYPE_CHECKING:  # else mypy would accept any misspelt attribute

        def __setattr__(self, name: str, value: Any) -> None:
            if name in self.fields:
                self.assign(**{name: value})
            else:
                super().__setattr__(name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy gets a table of its own, with the addresses of its own arrays."""
        self.__dict__.update(state)
        Struct.__init__(self, **{name: state[name] for name in self.fields if name in state})

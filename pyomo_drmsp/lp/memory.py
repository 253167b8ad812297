"""Objects that compiled code can read through one address."""

from __future__ import annotations

import inspect
import math
from typing import Any, ClassVar

import numpy as np

from pyomo_drmsp.arrays import Floats

LANES = 8  # doubles in a cache line, and in one of the kernel's vectors


def padded(size: int) -> int:
    return max(-(-size // LANES), 1) * LANES


def aligned_zeros(shape: tuple[int, ...]) -> Floats:
    size = math.prod(shape)
    block = np.zeros(size + LANES)
    start = -block.ctypes.data // 8 % LANES
    return block[start : start + size].reshape(shape)


class Struct:
    """Mirrors its annotated fields in a table of 64-bit words: numbers, and the addresses of arrays.

    A field is an `int`, a `float`, `Floats`, another Struct, or else an int64 array. The kernel passes
    the table's address around instead of dozens of arrays, which makes calls free and compilation short.
    """

    fields: ClassVar[dict[str, tuple[int, str]]]

    def __init_subclass__(cls) -> None:
        kinds = inspect.get_annotations(cls)
        cls.fields = {name: (word, str(kind)) for word, (name, kind) in enumerate(kinds.items())}

    def __init__(self, **values: Any) -> None:
        self._words = np.zeros(len(self.fields), dtype=np.int64)
        self.address = self._words.ctypes.data
        self.assign(**values)

    def assign(self, **values: Any) -> None:
        for name, value in values.items():
            word, kind = self.fields[name]
            setattr(self, name, value)
            if isinstance(value, np.ndarray):
                if not value.flags.c_contiguous or value.dtype != (float if kind == "Floats" else np.int64):
                    raise TypeError(f"{name} must be a contiguous array of {kind}")
                value = value.ctypes.data
            words = self._words.view(float) if kind == "float" else self._words
            words[word] = value.address if isinstance(value, Struct) else value

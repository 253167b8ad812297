"""The ways in which Pyomo's users and its `pyomo solve` command hand options to a solver."""

from __future__ import annotations

import ast
import io
import logging
import re
import shlex
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from pyomo.common.config import Bool

SUFFIXES = ("dual", "rc", "slack")
#: For solvers that write the model to a file. `pyomo solve` and frameworks on Pyomo pass them unasked.
WITHOUT_EFFECT = ("solver_io", "file_determinism")


def flattened(options: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords win over `options_string=`, and that over `options=`. A faulty one stays, to be reported."""
    own, below = dict(options), {}
    if hasattr(nested := own.get("options") or {}, "keys"):
        own.pop("options", None)
        below = flattened(nested) if nested else {}
    if isinstance(text := own.get("options_string"), str):
        with suppress(ValueError):
            below |= flattened(_from_text(text))
            del own["options_string"]
    # To Pyomo, a timelimit of 0 is none.
    if own.get("time_limit") is None and (seconds := own.pop("timelimit", None)) not in (None, 0, "0"):
        own["time_limit"] = seconds
    return below | own


def _from_text(text: str) -> dict[str, Any]:
    """`rel_gap=0.01 checkpoint='my plan.policy'`. Nothing in it is run as code."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""  # a path may hold # and \
    pairs = [word.partition("=") for word in words]
    if not all(name and sign for name, sign, _ in pairs):
        raise ValueError("an option lacks its =")
    return {name: _value(value) for name, _, value in pairs}


def _value(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        return text


def listeners(tee: Any) -> bool | list[Any]:
    """Whether to print, or else the streams and loggers to write to."""
    given = list(tee) if isinstance(tee, list | tuple) else [tee]
    if all(isinstance(each, logging.Logger) or _is_writable(each) for each in given):
        return given
    return bool(Bool(tee))


def _is_writable(stream: Any) -> bool:
    if isinstance(stream, io.IOBase):
        return stream.writable() and not isinstance(stream, io.RawIOBase | io.BufferedIOBase)
    return hasattr(stream, "write")


def suffix_names(patterns: Any) -> list[str]:
    """Pyomo takes regular expressions, such as ".*"."""
    try:
        found = [
            [name for name in SUFFIXES if re.fullmatch(pattern, name)]
            for pattern in ([patterns] if isinstance(patterns, str) else patterns)
        ]
    except re.error as error:
        raise ValueError(error) from None
    if not all(found):
        raise ValueError("a suffix is unknown")
    return [name for name in SUFFIXES if any(name in names for names in found)]

"""Says once what is wrong in many rows or stages."""

from __future__ import annotations

import re
from collections.abc import Iterable

_INDEX = re.compile(r"\[[^\[\]]*\]")
_TERM = re.compile(r"nonlinear term .*")
_NUMBER = re.compile(r"(?<![\w.])-?\d[\d.e+-]*")


def without_repeats(faults: Iterable[str]) -> list[str]:
    """Faults that differ only in indices and numbers become the first of them, with a count."""
    alike: dict[str, list[str]] = {}
    for fault in dict.fromkeys(faults):
        alike.setdefault(_NUMBER.sub("", _INDEX.sub("", _TERM.sub("", fault))), []).append(fault)
    return [first + (_count(others) if others else "") for first, *others in alike.values()]


def _count(others: list[str]) -> str:
    last = re.search(r"'(.*?)'(?=[\s:,.]|$)", others[-1])
    return f" The same goes for {len(others):,} more" + (f", up to '{last[1]}'." if last else ".")

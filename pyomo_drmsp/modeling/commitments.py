"""Which Vars `decide_before=` means."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import pyomo.environ as pyo

from pyomo_drmsp.errors import suggestion
from pyomo_drmsp.modeling.components import Stages


def chosen(
    declaration: Stages, variables: list[Any], name_of: Callable[[Any], str], faults: list[str]
) -> set[int]:
    """The ids of the free ones. A name stands for all the elements of a Var."""
    names = cache(lambda: [name_of(var) for var in variables])
    known, found = set(map(id, variables)), set[int]()
    for given in declaration.decide_before:
        hint = ""
        if isinstance(given, str):
            pairs = zip(variables, names(), strict=True)
            members = [var for var, name in pairs if name == given or name.startswith(f"{given}[")]
            hint = "" if members else suggestion(given, {name.partition("[")[0] for name in names()})
        elif getattr(given, "ctype", None) is pyo.Var:
            members = [var for var in (given.values() if given.is_indexed() else [given]) if id(var) in known]
        else:
            members = []
        if not members:
            fault = (
                f"'{declaration.name}' has '{given}' in decide_before=, which is no Var of a stage. {hint}"
            )
            faults.append(fault.rstrip())
        found.update(id(var) for var in members if not var.fixed)
    return found

"""Listing the Params that an Uncertainty is given, and naming components inside their stage."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from typing import Any

from pyomo.core.base.param import Param, ParamData


def flatten_params(params: Any) -> list[ParamData]:
    flat: list[ParamData] = []
    for param in params if isinstance(params, list) else [params]:
        if getattr(param, "ctype", None) is not Param:
            raise ValueError(
                f"'{param}' is not a mutable Param. Declare it as Param(mutable=True); "
                "an element of an immutable Param is a plain number"
            )
        if param.parent_component() is param and param.is_reference():
            flat += flatten_params(list(param.values()))
            continue
        if not param.parent_component().mutable:
            raise ValueError(f"Param '{param.name}' is not mutable. Declare it with mutable=True")
        if not param.parent_component().is_constructed():
            raise ValueError(f"Param '{param.name}' is not constructed. Call create_instance() first")
        if param.is_indexed():
            indices = param.index_set() if param.index_set().isfinite() else list(param)
            flat += [param[index] for index in indices]
        else:
            flat.append(param)
    return flat


def param_aliases(params: list[ParamData], block: Any = None) -> list[list[Hashable]]:
    """The labels that stand for each Param, its name inside the block first."""
    aliases: list[list[Hashable]] = []
    siblings = Counter(id(param.parent_component()) for param in params)
    stems: dict[int, list[str]] = {}  # naming is slow, and elements differ only in how their names end
    for param in params:
        whole, index = param.parent_component(), param.index()
        if id(whole) not in stems:
            stems[id(whole)] = [name_inside(whole, block), whole.local_name, whole.name]
        ending = param.local_name.removeprefix(stems[id(whole)][1])
        names: list[Hashable] = [stem + ending for stem in stems[id(whole)]]
        if index is not None:
            names += [index, str(index), whole.local_name]
            # One element of a top-level Param for each stage makes one column of a table, not many.
            if block is not None and siblings[id(whole)] == 1 and param.parent_block() is block.model():
                names.insert(0, whole.local_name)
        aliases.append(names)
    return aliases


def name_inside(component: Any, block: Any) -> str:
    """The name relative to the block; for a component elsewhere, the full name."""
    parent = component.parent_block()
    while parent is not None and parent is not block:
        parent = parent.parent_block()
    return str(component.getname(fully_qualified=True, relative_to=parent))


def namesake(component: Any, block: Any, other_block: Any) -> Any:
    """What has the same place in `other_block` as the component has in `block`, or None.

    Pyomo's `find_component` parses the name, which fails for indices such as dates.
    """
    if component is block:
        return other_block
    parent, whole = namesake(component.parent_block(), block, other_block), component.parent_component()
    found = None if parent is None else parent.component(whole.local_name)
    if found is None or found.ctype is not whole.ctype or component.index() not in found:
        return None
    return found[component.index()]

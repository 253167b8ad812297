"""Listing the Params that an Uncertainty is given, and naming components inside their stage."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from numbers import Real
from typing import Any

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.var import Var

from pyomo_drmsp.modeling.added import Added, AddedBlock


def flatten_params(params: Any, model: Any = None) -> list[ParamData]:
    """A fixed Var serves as a Param. With the `model`, an error can tell where a plain number came from."""
    flat: list[ParamData] = []
    for param in params if isinstance(params, list) else [params]:
        if isinstance(param, Real):
            raise ValueError(_plain_number(params if isinstance(params, list) else [params], model))
        if getattr(param, "ctype", None) is Var:
            members = list(param.values()) if param.is_indexed() else [param]
            if all(each.fixed for each in members):
                flat += members
                continue
        if isinstance(param, list | tuple | IndexedComponent_slice):
            flat += flatten_params(list(param), model)
            continue
        if getattr(param, "ctype", None) is not Param:
            raise ValueError(
                f"'{param}' is not a mutable Param or a fixed Var. Pass the data that is uncertain"
            )
        if param.parent_component() is param and param.is_reference():
            flat += flatten_params(list(param.values()), model)
            continue
        if not param.parent_component().mutable:
            raise ValueError(f"Param '{param.name}' is not mutable. Declare it as {_line(param)}")
        if not param.parent_component().is_constructed():
            raise ValueError(f"Param '{param.name}' is not constructed. Call create_instance() first")
        if param.is_indexed():
            indices = param.index_set() if param.index_set().isfinite() else list(param)
            flat += [param[index] for index in indices]
        else:
            flat.append(param)
    return flat


def _plain_number(given: list[Any], model: Any) -> str:
    numbers = {each for each in given if isinstance(each, Real)}
    start = (
        f"it was given the plain number {next(x for x in given if isinstance(x, Real))}, not a mutable Param"
    )
    fixed = [] if model is None else [each for each in model.component_objects(Param) if not each.mutable]
    sources = [
        each
        for each in fixed
        if each.is_indexed() and numbers <= {x for x in each.values() if isinstance(x, Real)}
    ]
    if sources:
        lines = " or ".join(dict.fromkeys(map(_line, sources[:3])))
        return f"{start}. An element of an immutable Param is one, so declare that as {lines}"
    return (
        f"{start}. Declare the data as `m.data = pyo.Param(m.T, initialize=..., mutable=True)`, and write "
        "`m.data[t]` in the constraints and in the Uncertainty"
    )


def _line(param: Any) -> str:
    whole = param.parent_component()
    sets = whole.index_set().subsets(expand_all_set_operators=False) if whole.is_indexed() else ()
    names = [f"m.{each.name}" if each.parent_block() is not None else "..." for each in sets]
    owner = "m" if whole.parent_block() is whole.model() else "b"
    return f"`{owner}.{whole.local_name} = pyo.Param({', '.join([*names, 'initialize=...'])}, mutable=True)`"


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
        if isinstance(block, AddedBlock) and block.names is not None:
            own = block.names.aliases(param, block)
            names = [*own[:1], *names, *own[1:]]
        aliases.append(names)
    if isinstance(block, AddedBlock):  # `inflow[1]` may be one's position and another's index
        firsts = {names[0] for names in aliases}
        return [[names[0], *(name for name in names if name not in firsts)] for names in aliases]
    return aliases


def name_inside(component: Any, block: Any) -> str:
    """The name relative to the block; for a component elsewhere, the full name."""
    if isinstance(block, AddedBlock) and block.names is not None and not isinstance(component, Added):
        return str(block.names.name(component, block))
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

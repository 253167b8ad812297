"""Reading the arguments of `Stages`.

Its functions are called once, when it is constructed: in a clone they would still speak of the original.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Hashable, Mapping
from typing import Any

import pandas as pd
from pyomo.core.base.block import Block, BlockData
from pyomo.core.base.component import ComponentBase

from pyomo_drmsp.errors import ModelError


def as_list(given: Any) -> list[Any]:
    if given is None:
        return []
    return (
        [given]
        if isinstance(given, ComponentBase | str) or not pd.api.types.is_list_like(given)
        else [*given]
    )


def takes(function: Any, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a built-in, such as `str`
        return count == 1
    return True


def as_function(rule: Any, model: Any) -> Callable[[Any], Any]:
    """Of one key. A function may take a tuple whole or spread out, and the model first, as in Pyomo."""
    if isinstance(rule, Mapping | pd.Series) or getattr(rule, "is_indexed", bool)():
        return lambda key: rule[key]
    if not callable(rule):
        return lambda _: rule
    forms: dict[int, tuple[bool, bool]] = {}

    def call(key: Any) -> Any:
        parts = key if isinstance(key, tuple) else (key,)
        if (size := len(parts)) not in forms:
            fits = {(False, False): 1, (False, True): size, (True, True): size + 1, (True, False): 2}
            forms[size] = next((form for form, count in fits.items() if takes(rule, count)), (False, False))
        with_model, is_spread = forms[size]
        return rule(*[model] * with_model, *(parts if is_spread else [key]))

    return call


def listed_blocks(given: Any, name: str) -> list[BlockData]:
    blocks: list[BlockData] = []
    for each in given if isinstance(given, list) else [given]:
        if not isinstance(each, Block | BlockData):
            hint = f" If it is the time, write Stages(time=m.{each})." if hasattr(each, "isordered") else ""
            raise ModelError([f"'{name}' lists '{each}', which is not a Block.{hint}"])
        if each.is_indexed():
            blocks += [each[index] for index in (each if each.index_set().isordered() else sorted(each))]
        else:
            blocks.append(each)
    if not blocks:
        raise ModelError([f"'{name}' lists no blocks. A model needs at least one stage."])
    return blocks


def block_labels(blocks: list[BlockData]) -> list[Hashable]:
    indices = [block.index() for block in blocks]
    has_indices = None not in indices and len(set(indices)) == len(indices)
    return indices if has_indices else list(range(1, len(indices) + 1))


def uncertainties_by_stage(
    rule: Any, labels: list[Hashable], model: Any, excused: list[Hashable]
) -> tuple[list[tuple[Hashable, Any]], dict[Hashable, str]]:
    """Pairs of a label, or None, and an Uncertainty; and the `excused` labels at which a look-up failed."""
    if isinstance(rule, Mapping):
        return [(label, each) for label, given in rule.items() for each in _several(given)], {}
    if not callable(rule):
        return [(None, each) for each in _several(rule)], {}
    function, found, failed = as_function(rule, model), list[tuple[Hashable, Any]](), {}
    for label in labels:
        try:
            found += [(label, each) for each in _several(function(label))]
        except LookupError as error:
            if label not in excused:
                raise
            failed[label] = f"{type(error).__name__}: {error}"
    return found, failed


def _several(given: Any) -> list[Any]:
    return [each for each in as_list(given) if each is not None]


def placed_variables(placement: Any, model: Any) -> list[tuple[Any, Hashable]]:
    """Each element of the Vars in `placement=`, with its stage. What is no Var is kept, to be reported."""
    placed = []
    for given, rule in placement.items() if hasattr(placement, "items") else placement or ():
        var = model.find_component(given) if isinstance(given, str) else given
        if not getattr(var, "is_indexed", bool)():
            stage = as_function(rule, model)(var.index()) if hasattr(var, "index") else None
            placed.append((given if var is None else var, stage))
        elif isinstance(rule, Mapping):
            placed += [(var[index], stage) for index, stage in rule.items()]
        else:
            function = as_function(rule, model)
            placed += [(each, function(index)) for index, each in var.items()]
    return placed

"""The ambiguity sets' algorithms, compiled one by one as callbacks when a model first needs them."""

from __future__ import annotations

from functools import cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numba import carray
from numba.extending import register_jitable

from pyomo_drmsp.ambiguity.box_region import box_worst_case
from pyomo_drmsp.ambiguity.region import Algorithm, Region
from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.lp.kernel.compiling import entry_point, source_digest, step
from pyomo_drmsp.lp.kernel.pointers import call, offset, viewer
from pyomo_drmsp.lp.memory import Struct


class Adversary(Struct):
    """A Region, for compiled code."""

    callback: int
    outcomes: int
    nominal: Floats
    parameter_count: int
    parameters: Floats

    def __init__(self, region: Region) -> None:
        assert region.algorithm is not None
        super().__init__(
            callback=_callback(region.algorithm).address,
            outcomes=len(region.nominal),
            nominal=np.ascontiguousarray(region.nominal),
            parameter_count=len(region.parameters),
            parameters=region.parameters,
        )


as_adversary = viewer(Adversary)


@cache
def _callback(algorithm: Algorithm) -> Any:
    # Most runs need the box alone. It is plain enough for a step, which compiles several times faster.
    (step if algorithm is box_worst_case else register_jitable(error_model="numpy"))(algorithm)
    digest = source_digest()

    def worst_case(address: int, costs: Any, weights: Any, constant: Any) -> None:
        _ = digest
        adversary = as_adversary(address)
        count = adversary.outcomes
        parameters = carray(adversary.parameters, adversary.parameter_count)
        nominal = carray(adversary.nominal, count)
        constant[0] = algorithm(carray(costs, count), nominal, parameters, carray(weights, count))

    worst_case.__qualname__ += f"_{algorithm.__name__}"  # each gets a cache file and a symbol of its own
    return entry_point(worst_case, f"void(int64{', CPointer(float64)' * 3})", callback=True, title="")


class _Rows(Struct):
    count: int
    costs: Floats
    weights: Floats
    offsets: Floats


_as_rows = viewer(_Rows)


@cache
def _row_loop() -> Any:
    digest = source_digest()

    def loop(address: int, rows_address: int) -> None:
        _ = digest
        adversary, rows = as_adversary(address), _as_rows(rows_address)
        for row in range(rows.count):
            costs, weights = (
                offset(rows.costs, row * adversary.outcomes),
                offset(rows.weights, row * adversary.outcomes),
            )
            call(adversary.callback, (address, costs, weights, offset(rows.offsets, row)))

    return entry_point(loop, "void(int64, int64)")


_adversaries: WeakKeyDictionary[Region, Adversary] = WeakKeyDictionary()


def weigh_rows(region: Region, costs: Floats, weights: Floats, offsets: Floats) -> None:
    adversary = _adversaries.get(region) or _adversaries.setdefault(region, Adversary(region))
    rows = _Rows(count=len(costs), costs=np.ascontiguousarray(costs), weights=weights, offsets=offsets)
    _row_loop()(adversary.address, rows.address)

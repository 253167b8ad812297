"""Ambiguity regions in a policy file."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_drmsp.ambiguity import Region, Wasserstein
from pyomo_drmsp.ambiguity.box_region import BoxRegion, box_worst_case
from pyomo_drmsp.ambiguity.boxes import IntervalsRegion
from pyomo_drmsp.ambiguity.entropic import EntropicRegion, entropic_worst_case
from pyomo_drmsp.ambiguity.kl import KLRegion, kl_worst_case
from pyomo_drmsp.ambiguity.l1 import L1Region, l1_worst_case
from pyomo_drmsp.ambiguity.l2 import l2_worst_case
from pyomo_drmsp.ambiguity.region import Description
from pyomo_drmsp.ambiguity.wasserstein import WassersteinRegion
from pyomo_drmsp.arrays import Floats
from pyomo_drmsp.policy.storage.packing import Packer, Unpacker, require

_WITH_ONE_NUMBER: dict[str, tuple[type[Region], Any]] = {
    "kl": (KLRegion, kl_worst_case),
    "l1": (L1Region, l1_worst_case),
    "l2": (Region, l2_worst_case),
    "entropic": (EntropicRegion, entropic_worst_case),
}


@dataclass(frozen=True, eq=False)
class AbsentRegion(Region):
    """A user's own set, without its code. `parameters` is its definition."""

    kind: str

    def weigh(self, costs: Floats) -> tuple[Floats, float]:
        raise ValueError(
            f"The worst case needs the code of your own ambiguity set '{self.kind.removeprefix('own ')}', "
            "which a policy file does not hold. Pass the model: Policy.load(path, model)."
        )

    def definition(self) -> Description:
        return self.kind, [self.parameters]


def packed_region(region: Region, packer: Packer) -> dict[str, Any]:
    kind, definition = region.definition()
    numbers = definition[0] if region.algorithm is None else region.parameters
    if isinstance(region, WassersteinRegion):
        numbers = np.array([region.ball.radius, region.ball.norm])
    if isinstance(region, IntervalsRegion):
        numbers = np.append(numbers, [region.confidence, region.sample_size])
    return {
        "kind": kind if region.algorithm is None else kind.removesuffix("_worst_case"),
        "nominal": packer.floats(region.nominal),
        "support": packer.integers(region.support),
        "numbers": packer.floats(numbers),
    }


def unpacked_regions(entries: list[dict[str, Any]], outcomes: Floats, arrays: Unpacker) -> list[Region]:
    """Those of one edge, which are of one kind."""
    nominals = np.array([arrays.floats(entry["nominal"], len(outcomes)) for entry in entries])
    require((nominals >= 0).all() and np.allclose(nominals.sum(axis=1), 1))
    if entries[0]["kind"] == "wasserstein":
        ball = Wasserstein(*arrays.floats(entries[0]["numbers"], 2).tolist())
        return ball._regions(nominals, outcomes, [None] * len(entries))
    return [_region(entry, nominal, arrays) for entry, nominal in zip(entries, nominals, strict=True)]


def _region(entry: dict[str, Any], nominal: Floats, arrays: Unpacker) -> Region:
    kind, size = str(entry["kind"]), len(nominal)
    support, numbers = arrays.flags(entry["support"], size), arrays.floats(entry["numbers"], None)
    require(support.any() and (numbers >= 0).all())
    if kind.startswith("own "):
        return AbsentRegion(nominal, support, None, numbers, kind)
    require(len(numbers) == {"box": 2 * size, "intervals": 2 * size + 2}.get(kind, 1))
    if kind == "box":
        return BoxRegion(nominal, support, box_worst_case, numbers)
    if kind == "intervals":
        return IntervalsRegion(nominal, support, box_worst_case, numbers[:-2].copy(), *numbers[-2:].tolist())
    region, algorithm = _WITH_ONE_NUMBER[kind]
    return region(nominal, support, algorithm, numbers)

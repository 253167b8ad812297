"""A stage's `Forecast` in a policy file."""

from __future__ import annotations

from typing import Any

import numpy as np

from pyomo_drmsp.lp.stage_lp import StageLP
from pyomo_drmsp.policy.storage.packing import Packer, Unpacker, require
from pyomo_drmsp.problem.forecast import Forecast


def packed_forecast(forecast: Forecast, packer: Packer) -> dict[str, Any]:
    return {
        name: packer.floats(values) if values.dtype.kind == "f" else packer.integers(values)
        for name, values in forecast._asdict().items()
    }


def unpacked_forecast(entry: dict[str, Any], lp: StageLP, params: int, arrays: Unpacker) -> Forecast:
    own, lags = (
        arrays.indices(entry["params"], None, params),
        arrays.indices(entry["lags"], None, lp.incoming),
    )
    forecast = Forecast(
        own,
        arrays.indices(entry["columns"], len(own), lp.future),
        arrays.indices(entry["rows"], len(own), lp.rows),
        lags,
        arrays.floats(entry["slopes"], len(lags), len(own)),
        arrays.floats(entry["intercepts"], len(own)),
        arrays.floats(entry["typical"], len(own)),
        arrays.flags(entry["multiplicative"], len(own)),
    )
    require(
        all(np.isfinite(each).all() for each in forecast)
        and (forecast.typical[forecast.multiplicative] > 0).all()
    )
    return forecast

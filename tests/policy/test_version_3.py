"""The files in `version-3/` stand for those that users hold, so they must never be written anew.

Each meets an uncertain `demand` under `LInf(0.1)` over 3 periods of a time-indexed model, from a `stock`
and what it may `buy`. `lifted` has a binary set-up, and so lifted cuts. `quadratic-lags` pays the square of
its purchases, and its demand is an autoregression of order 2.
"""

from pathlib import Path

import pytest

import pyomo_drmsp as dr
from pyomo_drmsp.policy import storage

FOLDER = Path(__file__).with_name("version-3")
DEMANDS = [(1, 4), (3.3, 1.7)]
#: As the policies were when saved: the number of cuts, and for each of DEMANDS the purchases and their cost.
STORED = {
    "by-time": (15, [([7, 0, 0], 9.7), ([7, 0.6875, 0], 10.935)]),
    "lifted": (39, [([3, 0, 4], 18.1), ([3, 3.3, 0.7], 24.2)]),
    "quadratic-lags": (6, [([2.02716, 1.28133, 3.69151], 19.47911), ([2.02716, 3.27284, 1.7], 17.71901)]),
}


@pytest.mark.parametrize("name", STORED)
def test_it_decides_as_it_did_without_its_model(name):
    file, (cut_count, runs) = FOLDER / f"{name}.policy", STORED[name]
    policy = dr.Policy.load(file)
    assert (storage.read(file).header["version"], policy.cut_count) == (3, cut_count)
    for demands, (purchases, cost) in zip(DEMANDS, runs, strict=True):
        run = policy.start()
        bought = [run.step()["buy"], *(run.step({"demand": demand})["buy"] for demand in demands)]
        assert [*bought, run.cost] == pytest.approx([*purchases, cost], abs=1e-3)

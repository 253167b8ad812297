"""Models too large for a tree, with penalties up to 1e7, trained until cuts and vertices crowd together."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_drmsp as dr
from tests.support.checks import ending, seeds, solve

# A random model need not use each of its uncertain Params.
pytestmark = pytest.mark.filterwarnings("ignore:The uncertain Param")

SETS = [None, dr.LInf(0.1), dr.MeanCVaR(0.5, 0.1), dr.L1(0.3), dr.L2(0.1), dr.KL(0.1), dr.Wasserstein(0.05)]


def river(seed):
    """Lakes of very different sizes. Losses, prices and efficiency may be random besides the rain."""
    rng = np.random.default_rng(seed)
    stages, outcomes, lakes = rng.choice([5, 14, 30]), rng.choice([3, 8, 25]), range(rng.integers(1, 6))
    size, prices, penalty = 10 ** rng.uniform(-1, 6, 5), 10 ** rng.uniform(0, 2.5, 4), 10 ** rng.uniform(3, 7)
    ambiguity, is_random = SETS[rng.integers(len(SETS))], rng.random(3) < 0.4
    m = pyo.ConcreteModel()

    @m.Block(range(stages))
    def week(b, t):
        b.rain, b.luck = (pyo.Param(each, mutable=True, initialize=1) for each in (lakes, range(3)))
        kept, price, efficiency = (b.luck[k] if is_random[k] else 1 for k in range(3))
        b.volume = pyo.Var(lakes, bounds=lambda _, k: (0, 5 * size[k]))
        b.release = pyo.Var(lakes, bounds=lambda _, k: (0, 2 * size[k]))
        b.spill, b.short = pyo.Var(lakes, bounds=(0, None)), pyo.Var(bounds=(0, None))
        b.thermal = pyo.Var(range(4), bounds=(0, 0.15 * len(lakes)))

        @b.Constraint(lakes)
        def water(b, k):
            before = (0.9 + 0.05 * kept) * m.week[t - 1].volume[k] if t else 3 * size[k]
            upstream = (b.release[k - 1] + b.spill[k - 1]) / size[k - 1] if k else 0
            inflow = size[k] * (0.7 * b.rain[k] + 0.2 * upstream)
            return b.volume[k] + b.release[k] + b.spill[k] == before + inflow

        hydro = (0.8 + 0.2 * efficiency) * sum(b.release[k] / size[k] for k in lakes)
        b.load = pyo.Constraint(expr=hydro + sum(b.thermal.values()) + b.short == 1.3 * len(lakes))
        fuel = price * sum(prices[j] * b.thermal[j] for j in range(4))
        b.cost = pyo.Objective(
            expr=fuel + penalty * b.short + 1e-3 * sum(b.spill[k] / size[k] for k in lakes)
        )
        if t:
            values = rng.uniform(0.2, 1.8, (outcomes, len(lakes) + 3))
            b.noise = dr.Uncertainty([b.rain, b.luck], values, ambiguity=ambiguity)

    m.stages = dr.Stages(m.week)
    return m


@pytest.mark.parametrize("seed", seeds(1, 100))
def test_a_long_run_survives_and_agrees_with_another_back_end(seed):
    model = river(seed)
    long = solve(model, lp_solver="kernel", rel_gap=1e-7, iteration_limit=len(seeds(600, 1500)))
    short = solve(model, lp_solver="highs", seed=1, iteration_limit=8)
    assert ending(long) in ("optimal", "maxIterations")
    highest_below = max(long.problem.lower_bound, short.problem.lower_bound)
    lowest_above = min(long.problem.upper_bound, short.problem.upper_bound)
    assert highest_below <= lowest_above + 1e-8 * (1 + abs(lowest_above)) < np.inf

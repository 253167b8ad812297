"""The dynamic programme behind tests/hydrothermal.json. It shares no code with the package.

All volumes, inflows and capacities lie on one grid. Each week's cost is convex with its break points on that
grid, and so is the cost-to-go as long as the worst case does not depend on the volume. Here it does not: a
drier outcome never costs less. So searching the grid alone is exact.

`python -m tests.support.hydrothermal_dp` prints the optima for the file's inputs.
"""

import json
from pathlib import Path

import numpy as np

CASES = json.loads((Path(__file__).parents[1] / "hydrothermal.json").read_text())
GRID = 5000  # MWh
_ON_GRID = ("demand", "thermal_min", "thermal_max", "volume_min", "volume_max", "volume_initial")


def robust_optimum(counts, case=CASES):
    """`counts` has a row for each week after the first. The radius is the paper's."""
    samples = np.sum(counts, axis=1, keepdims=True)
    nominal = np.asarray(counts) / samples
    radius = case["z"] * np.sqrt(nominal * (1 - nominal) / samples).max(axis=1, keepdims=True)
    return optimum(np.maximum(nominal - radius, 0), np.minimum(nominal + radius, 1), case)


def neutral_optimum(probabilities, case=CASES):
    weekly = np.tile(probabilities, (case["weeks"] - 1, 1))
    return optimum(weekly, weekly, case)


def optimum(lower, upper, case):
    """With the probabilities of each week after the first between a row of `lower` and one of `upper`."""
    if np.any(np.mod([*(case[key] for key in _ON_GRID), case["first_week_inflow"], *case["inflows"]], GRID)):
        raise ValueError(f"the data must be multiples of {GRID}")
    volumes = np.arange(case["volume_min"], case["volume_max"] + 1, GRID)
    future = np.zeros(len(volumes))
    for week in range(case["weeks"], 1, -1):
        costs = _best_costs(volumes[:, None] + case["inflows"], volumes, future, week, case)
        future = _worst_expectations(costs, lower[week - 2], upper[week - 2])
    water = np.array(case["volume_initial"] + case["first_week_inflow"])
    return float(_best_costs(water, volumes, future, 1, case))


def _best_costs(water, volumes, future, week, case):
    """For each amount of water at hand, the least cost over all volumes that could be kept."""
    amounts, which = np.unique(water, return_inverse=True)
    released = amounts[:, None] - volumes
    lacking = np.maximum(case["demand"] - released, case["thermal_min"])  # any surplus is spilt
    thermal = np.minimum(lacking, case["thermal_max"])
    cost = case["thermal_cost"][week - 1] * thermal + case["shortage_cost"] * (lacking - thermal)
    return np.where(released >= 0, cost + future, np.inf).min(axis=1)[which].reshape(water.shape)


def _worst_expectations(costs, lower, upper):
    """For each row: every outcome gets its least probability, and the dearest get the rest."""
    order = np.argsort(-costs, axis=1)
    given = np.minimum(np.cumsum((upper - lower)[order], axis=1), 1 - lower.sum())
    extra = np.diff(given, axis=1, prepend=0.0)
    return costs @ lower + (extra * np.take_along_axis(costs, order, axis=1)).sum(axis=1)


if __name__ == "__main__":
    for law, truth in CASES["true_distribution"].items():
        print(law, "risk_neutral_optimum", neutral_optimum(truth["probabilities"]))
    for each in CASES["instances"]:
        value = robust_optimum(each["counts_weeks_2_to_52"])
        print(each["distribution"], each["samples"], "robust_optimum", value)

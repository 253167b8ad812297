"""Plots. Each draws on `ax`, or on a new figure, and returns the axes."""

from pyomo_drmsp.plots.costs import cost_against_radius, cost_distributions
from pyomo_drmsp.plots.history import backtest
from pyomo_drmsp.plots.paths import fan
from pyomo_drmsp.plots.states import water_values, worst_case
from pyomo_drmsp.plots.training import bounds

__all__ = [
    "backtest",
    "bounds",
    "cost_against_radius",
    "cost_distributions",
    "fan",
    "water_values",
    "worst_case",
]

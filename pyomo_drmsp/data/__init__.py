"""Historical data: reading it from files, cutting it into paths, and estimating models of it."""

from pyomo_drmsp.data.ar_fitting import estimate_ar
from pyomo_drmsp.data.autoregression import Autoregression
from pyomo_drmsp.data.grid import HistoryError, HistoryWarning
from pyomo_drmsp.data.history import read_history
from pyomo_drmsp.data.markov import MarkovChain, estimate_chain
from pyomo_drmsp.data.periods import to_paths

__all__ = [
    "Autoregression",
    "HistoryError",
    "HistoryWarning",
    "MarkovChain",
    "estimate_ar",
    "estimate_chain",
    "read_history",
    "to_paths",
]

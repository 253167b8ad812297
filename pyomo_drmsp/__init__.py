"""Distributionally robust multistage stochastic programming for Pyomo.

Importing this package registers the solver `drsddp` and the transformations `drmsp.cvar` and
`drmsp.extensive_form`. The names in `__all__` are its interface; the modules behind them are not.
"""

from pyomo_drmsp import plots
from pyomo_drmsp import solver as _solver  # noqa: F401
from pyomo_drmsp.ambiguity import (
    KL,
    L1,
    L2,
    Box,
    Entropic,
    Intervals,
    LInf,
    MeanCVaR,
    Ratio,
    Wasserstein,
    WorstCase,
)
from pyomo_drmsp.data import HistoryError, HistoryWarning, estimate_ar, estimate_chain, read_history, to_paths
from pyomo_drmsp.errors import InfeasibleError, ModelError, NumericalError, PolicyFileError
from pyomo_drmsp.evaluation import (
    Backtest,
    Comparison,
    backtest,
    compare_policies,
    cross_validate,
    perfect_foresight,
)
from pyomo_drmsp.formats import read_model, validation_paths, write_model
from pyomo_drmsp.modeling import extensive_form as _extensive_form  # noqa: F401
from pyomo_drmsp.modeling.components import Stages, Uncertainty
from pyomo_drmsp.policy import Policy

__all__ = [
    "KL",
    "L1",
    "L2",
    "Backtest",
    "Box",
    "Comparison",
    "Entropic",
    "HistoryError",
    "HistoryWarning",
    "InfeasibleError",
    "Intervals",
    "LInf",
    "MeanCVaR",
    "ModelError",
    "NumericalError",
    "Policy",
    "PolicyFileError",
    "Ratio",
    "Stages",
    "Uncertainty",
    "Wasserstein",
    "WorstCase",
    "backtest",
    "compare_policies",
    "cross_validate",
    "estimate_ar",
    "estimate_chain",
    "perfect_foresight",
    "plots",
    "read_history",
    "read_model",
    "to_paths",
    "validation_paths",
    "write_model",
]

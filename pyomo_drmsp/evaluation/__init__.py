"""Judging policies on paths that they were not trained on."""

from pyomo_drmsp.evaluation.backtest_result import Backtest
from pyomo_drmsp.evaluation.backtesting import backtest
from pyomo_drmsp.evaluation.common_paths import compare_policies
from pyomo_drmsp.evaluation.comparison import Comparison
from pyomo_drmsp.evaluation.cross_validation import cross_validate
from pyomo_drmsp.evaluation.foresight import perfect_foresight

__all__ = ["Backtest", "Comparison", "backtest", "compare_policies", "cross_validate", "perfect_foresight"]

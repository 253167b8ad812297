"""Ambiguity sets: the distributions that the adversary may choose from at a stage.

A set is a rule, such as "within 0.05 of the nominal". `bind` centres it on a stage's nominal
distributions, and the resulting `Region`s find worst cases.
"""

from pyomo_drmsp.ambiguity.binding import bind
from pyomo_drmsp.ambiguity.boxes import Box, Intervals, LInf, MeanCVaR, Ratio, WorstCase
from pyomo_drmsp.ambiguity.entropic import Entropic
from pyomo_drmsp.ambiguity.kl import KL
from pyomo_drmsp.ambiguity.l1 import L1
from pyomo_drmsp.ambiguity.l2 import L2
from pyomo_drmsp.ambiguity.region import Region
from pyomo_drmsp.ambiguity.wasserstein import Wasserstein

__all__ = [
    "KL",
    "L1",
    "L2",
    "Box",
    "Entropic",
    "Intervals",
    "LInf",
    "MeanCVaR",
    "Ratio",
    "Region",
    "Wasserstein",
    "WorstCase",
    "bind",
]

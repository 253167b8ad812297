"""A model as stage arrays: what `modeling` produces and `sddp` trains on."""

from pyomo_drmsp.problem.structure import Edge, Problem, RiskTerms, Stage

__all__ = ["Edge", "Problem", "RiskTerms", "Stage"]

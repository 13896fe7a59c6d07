"""Design under uncertainty: least cost for a reliability, most reliability for a cost."""

from ._cost_curve import CostCurve, cost_curve
from ._minimize import maximize_reliability, minimize_cost
from ._problem import Problem
from ._results import ModeResult, OptimizationResult
from ._robust.robust_design import RobustResult, robust_design

__all__ = [
    "CostCurve",
    "ModeResult",
    "OptimizationResult",
    "Problem",
    "RobustResult",
    "cost_curve",
    "maximize_reliability",
    "minimize_cost",
    "robust_design",
]

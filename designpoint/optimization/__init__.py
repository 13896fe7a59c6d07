"""Design under uncertainty: least cost for a reliability, most reliability for a cost."""

from designpoint.optimization._cost_curve import CostCurve, cost_curve
from designpoint.optimization._minimize import maximize_reliability, minimize_cost
from designpoint.optimization._problem import Problem
from designpoint.optimization._results import ModeResult, OptimizationResult
from designpoint.optimization._robust.robust_design import RobustResult, robust_design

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

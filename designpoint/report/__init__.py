"""Plots of every kind of result, and a study's report as one HTML file.

Each ``plot_*`` function draws on ``ax``, or on a new pyplot figure, and returns the Axes. No series
is told from another by its hue alone.
"""

from ._designs import plot_design
from ._distributions import plot_histogram, plot_qq, plot_reliability
from ._importance import plot_importance, plot_sensitivity
from ._limit_state import plot_limit_state
from ._page import write
from ._progress import plot_convergence, plot_cost_curve, plot_history
from ._shells import plot_imperfection, plot_mode
from ._structures import plot_deformation, plot_load_curve, plot_mesh
from ._surrogates import plot_contour, plot_residuals, plot_slice, plot_validation

__all__ = [
    "plot_contour",
    "plot_convergence",
    "plot_cost_curve",
    "plot_deformation",
    "plot_design",
    "plot_histogram",
    "plot_history",
    "plot_imperfection",
    "plot_importance",
    "plot_limit_state",
    "plot_load_curve",
    "plot_mesh",
    "plot_mode",
    "plot_qq",
    "plot_reliability",
    "plot_residuals",
    "plot_sensitivity",
    "plot_slice",
    "plot_validation",
    "write",
]

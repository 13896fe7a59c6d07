"""Deterministic nonlinear programming over the design variables."""

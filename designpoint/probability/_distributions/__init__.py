"""Distributions of one variable: our families, SciPy's, and truncation."""

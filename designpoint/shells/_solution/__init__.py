"""Equilibrium, stability and path following, for any finite-element model."""

"""Dependence between variables: Nataf's model and copulas."""

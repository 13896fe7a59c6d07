"""Moments of a model's outputs from a Taylor series, and design values from them."""

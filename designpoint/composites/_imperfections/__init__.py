"""Geometric imperfections: measured, fitted and synthetic."""

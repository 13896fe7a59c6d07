"""Plies and laminates: their stiffness and their failure."""

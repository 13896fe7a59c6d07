"""Finite elements: they know of nodes and walls, and nothing of cylinders or panels."""

"""Cylinders and panels: their features, meshes, supports and input decks."""

"""The analyses of a structure, and what their results hold."""

"""Linear buckling, path following, and what their results hold."""

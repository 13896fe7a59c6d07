"""Sequential linear programming (SLP) in a trust region: ``method="local_surface"``."""

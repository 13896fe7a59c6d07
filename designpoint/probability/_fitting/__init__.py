"""From measurements to distributions, tolerance limits and basis values."""

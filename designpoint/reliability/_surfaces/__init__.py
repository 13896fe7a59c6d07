"""Kriging for a limit state: on a scale that suits it, and as the least of several modes."""

"""A solver that the user runs by hand, through a table."""

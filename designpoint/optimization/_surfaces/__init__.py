"""Local Kriging surfaces of a solver's outputs, each the least of one or more smooth pieces."""

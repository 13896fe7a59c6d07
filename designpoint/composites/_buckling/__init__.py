"""Linear and nonlinear buckling of a cylinder, by a Ritz method."""

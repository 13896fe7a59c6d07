"""Sequential local surfaces: the default method, and the last stage and the check of all others."""

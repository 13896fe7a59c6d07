"""Running an external program: templates, supervision and readers."""

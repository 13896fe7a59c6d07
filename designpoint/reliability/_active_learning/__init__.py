"""Active learning with Kriging, as parts of the enrichment loop."""

"""Active learning with several kinds of Kriging, as parts of the enrichment loop."""

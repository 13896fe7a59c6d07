"""The run store, and the fingerprints under which it keeps results."""

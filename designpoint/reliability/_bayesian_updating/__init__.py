"""Updating a model's errors, and the failure probability, by a structural test."""

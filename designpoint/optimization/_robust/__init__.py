"""Robust design."""

"""Improving an algorithm's placement by local search."""

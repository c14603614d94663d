"""Reliabilities and repair times, from how nodes have failed."""

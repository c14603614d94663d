"""Simulated nodes in a real cluster. Only nodes with the sandbox label, and their pods, are ever touched."""

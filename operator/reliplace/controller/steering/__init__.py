"""Steering the new pods of adopted workloads to their planned nodes, by a scheduling gate or as an extender."""

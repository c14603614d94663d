"""Calls that were observed, in traces or in a mesh's metrics."""

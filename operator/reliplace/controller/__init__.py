"""The operator's threads and I/O."""

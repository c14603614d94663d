"""From a Snapshot to plans. It does no I/O, and leaves its arguments as they were."""

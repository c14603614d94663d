"""From a plan to the next safe writes and a status, as data. It does no I/O."""

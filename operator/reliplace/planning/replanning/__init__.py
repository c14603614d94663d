"""From a stored plan to the next one."""

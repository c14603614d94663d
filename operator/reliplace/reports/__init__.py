"""Results as JSON, tables and HTML."""

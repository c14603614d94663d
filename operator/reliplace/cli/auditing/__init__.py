"""`reliplace audit`."""

"""What `-f` takes."""

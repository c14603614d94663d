"""What `audit` prints. Every format is drawn from its JSON."""

"""The operator. Deciding is pure and works on one snapshot; only a few modules talk to the API server."""

"""Talking to an API server: requests, and caches that follow it. It knows nothing of placement."""

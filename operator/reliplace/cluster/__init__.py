"""Kubernetes' objects as small records, and a Snapshot of them."""

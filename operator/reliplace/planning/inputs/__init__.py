"""Kubernetes' objects in the model's terms."""

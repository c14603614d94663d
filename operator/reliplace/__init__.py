"""Reliability-aware placement of microservices on Kubernetes."""

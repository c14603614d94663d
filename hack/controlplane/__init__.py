"""A real Kubernetes control plane on loopback, without Docker. It needs only the standard library."""

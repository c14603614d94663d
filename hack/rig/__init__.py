"""Real requests through the real kube-proxy, in network namespaces that have no route out."""

"""Working out a call graph from the manifests of an application that knows nothing of reliplace."""

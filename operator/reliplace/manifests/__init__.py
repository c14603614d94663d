"""The API types, and Kubernetes objects to and from the model."""

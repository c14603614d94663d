"""The one copy of the rules by which Kubernetes admits and schedules a pod."""

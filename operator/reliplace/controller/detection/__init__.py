"""Finding dead nodes sooner than Kubernetes does, and taking traffic off them."""

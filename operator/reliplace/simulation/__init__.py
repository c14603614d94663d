"""The paper's experiments, and simulated nodes for a real API server."""

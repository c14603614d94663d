"""The paper's experimental parameters (section VII-A and table I), in the paper's units."""

from dataclasses import dataclass

Range = tuple[float, float]
"""Drawn uniformly."""

BITS_PER_MB = 8_000_000


@dataclass(frozen=True)
class Parameters:
    nodes: int = 50
    edge_probability: float = 0.2
    access_fraction: float = 0.2
    """The share of nodes, those of lowest degree, at which requests arrive."""
    node_cpu: Range = (8, 16)
    """Cores."""
    load_threshold: float = 0.5
    low_load_reliability: Range = (0.9999, 0.99999)
    high_load_reliability: Range = (0.999, 0.9999)
    link_bandwidth: Range = (100, 1000)
    """MB a second."""
    link_latency: Range = (1, 10)
    """Milliseconds."""
    link_failure_rate: float = 1e-5
    shared_bandwidth_ratio: float = 1.0
    max_paths: int = 3

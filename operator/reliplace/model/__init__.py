"""Networks, services, placements and their reliability. No I/O, and nothing of Kubernetes.

The names in `__all__` are the public API.
"""

from reliplace.model.estimate import ReliabilityMatrix, estimated_down
from reliplace.model.exact import Assessment, assess
from reliplace.model.network import Network
from reliplace.model.placement import Placement
from reliplace.model.service import ENTRY, Call, Microservice, Service
from reliplace.model.topology import Junction, Link, Node, Topology, exponential_reliability

__all__ = [
    "ENTRY",
    "Assessment",
    "Call",
    "Junction",
    "Link",
    "Microservice",
    "Network",
    "Node",
    "Placement",
    "ReliabilityMatrix",
    "Service",
    "Topology",
    "assess",
    "estimated_down",
    "exponential_reliability",
]

"""What it costs other services when a node is pushed over its load threshold."""

from collections import defaultdict

from reliplace.model import Network
from reliplace.model.service import ENTRY, LOAD_BALANCER


def harm_of_overload(network: Network) -> dict[int, float]:
    """For each node that is still below its threshold, the downtime that crossing it would add to other services.

    That is the rise in the node's failure probability, times the probability that a service has nothing else to
    fall back on. Paths through the node are left out.
    """
    topology, down = network.topology, network.down
    reliance: defaultdict[int, float] = defaultdict(float)
    for placement in (each for each in network.placements.values() if any(each.hosts[:ENTRY])):
        service = placement.service
        own: defaultdict[int, float] = defaultdict(float)
        for m in service.required:
            nodes = placement.hosts[m]
            software = 0.0 if m == ENTRY else 1 - service.microservices[m].reliability
            for node in set(nodes):
                alone = 1.0
                for other in nodes:
                    if other != node:
                        alone *= down[other] + software
                own[node] += alone
        own.pop(LOAD_BALANCER, None)
        for node, weight in own.items():
            reliance[node] += min(1.0, weight)
    return {
        node: weight * max(0.0, topology.high_load_down.item(node) - network.own_down[node])
        for node, weight in reliance.items()
    }

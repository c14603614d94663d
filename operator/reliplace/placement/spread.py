"""A yardstick: what a topology spread constraint over zones aims for."""

from collections import Counter

import numpy as np

from reliplace.model import Network, Service
from reliplace.model.placement import Keep, Placement
from reliplace.placement.baselines import fill, wanted
from reliplace.placement.draft import Draft, lay_out


def zone_spread(network: Network, service: Service, keep: Keep = ()) -> Placement:
    """Backups in turn; each instance in the domain, then on the node, with the fewest of its copies, emptiest first.

    It gets the same disjoint paths as SRP.
    """
    topology = network.topology
    innermost = topology.innermost_domain

    def emptiest_elsewhere(draft: Draft, m: int) -> list[int]:
        nodes = draft.candidates(m).nonzero()[0]
        in_domain, on_node, of_service = (np.zeros(len(innermost)) for _ in range(3))
        for node, copies in Counter(draft.hosts[m]).items():
            in_domain += copies * (innermost == innermost[node])
            on_node[node] = copies
        for _, _, node in draft.placement.instances():
            of_service[node] += 1
        load = network.cpu_used / np.maximum(topology.cpu, 1)
        ranked: list[int] = nodes[np.lexsort([key[nodes] for key in (of_service, load, on_node, in_domain)])].tolist()
        return ranked

    with Draft(network, service) as draft:
        lay_out(draft, keep, keep)
        return fill(draft, wanted(draft, service.order), emptiest_elsewhere)

"""A service as it would be after some fixes."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from reliplace.model import Network, assess
from reliplace.model.bounds.solver import THOROUGH, Effort
from reliplace.model.forecast import Forecast, Forecaster
from reliplace.model.requests import Hosts
from reliplace.model.rules import open_to
from reliplace.model.service import ENTRY, Balancing
from reliplace.placement.routing import survey
from reliplace.planning.figures import Evaluation, evaluate
from reliplace.planning.plans import NumberedPlacement
from reliplace.planning.state import ServiceState

_PRIME = 2**31 - 1


@dataclass(frozen=True)
class Scenario:
    service: ServiceState
    network: Network
    """With its pods' load on it. Never change it."""
    hosts: Hosts
    balancing: Sequence[Balancing]
    effort: Effort = THOROUGH

    @cached_property
    def rough(self) -> Forecast:
        """Of single failures alone, which is enough to rank by."""
        return self._forecaster.forecast(self.hosts, 0.0)

    @cached_property
    def figures(self) -> tuple[float, float]:
        """The probability of being down, and the share of requests that fail."""
        down = assess(self.network, self._numbered.placement, effort=self.effort).down
        return down, self._forecaster.forecast(self.hosts, down).failed_share

    def evaluation(self) -> Evaluation:
        return evaluate(self.network, self._numbered, self.balancing, self.hosts, self.effort)

    @cached_property
    def _forecaster(self) -> Forecaster:
        return Forecaster(self.network, self.service.model, self.balancing)

    @cached_property
    def _numbered(self) -> NumberedPlacement:
        placement = survey(self.service.router(self.network), self.hosts[:ENTRY])
        return NumberedPlacement.in_order(self.network.topology, placement)

    @property
    def zones(self) -> NDArray[np.int64]:
        return self.service.model.zones_on(self.network.topology)

    def with_nodes(self, m: int, nodes: Sequence[int]) -> Self:
        network, hosts, each = self.network.copy(), list(self.hosts), self.service.model.microservices[m]
        for node, sign in (*((v, -1) for v in hosts[m]), *((v, 1) for v in nodes)):
            network.charge(node, each.cpu, each.resources, sign)
        hosts[m] = tuple(nodes)
        return replace(self, network=network, hosts=hosts)

    def with_balancing(self, m: int, balancing: Balancing) -> Self:
        return replace(self, balancing=[*self.balancing[:m], balancing, *self.balancing[m + 1 :]])

    def scheduled(self, m: int, count: int, overfill: bool = False) -> Self:
        """With as many more pods of `m` as fit, up to `count`, where kube-scheduler's default spreading might put
        them: in the zone and then on the node with the fewest, and among those on one that the name alone decides."""
        service, zones, network, hosts = self.service, self.zones, self.network.copy(), list(self.hosts)
        each, rules = service.model.microservices[m], [r for r in service.model.all_rules if m in r.members]
        name = service.workloads[each.name].meta.name if each.name in service.workloads else each.name
        while len(own := list(hosts[m])) < count:
            fits = network.room_for(each) & (network.topology.low_load_down < 1)
            for rule in rules:
                fits &= open_to(rule, m, hosts)
            nodes = (fits if fits.any() or not overfill else network.topology.is_node).nonzero()[0]
            if not len(nodes):
                break
            in_zone = np.bincount(zones[own] + 1, minlength=zones.max() + 2)[zones[nodes] + 1]
            on_node = np.bincount(np.array(own, np.int64), minlength=len(zones))[nodes]
            lot = (nodes + 7) * zlib.crc32(f"{name}/{len(own)}".encode()) % _PRIME
            node = nodes.item(((in_zone * (count + 1) + on_node) * _PRIME + lot * lot % _PRIME).argmin())
            network.charge(node, each.cpu, each.resources)
            hosts[m] = (*own, node)
        return replace(self, network=network, hosts=hosts)

"""The cluster's graph, from node labels, link annotations and the ClusterNetwork."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import pairwise
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from reliplace.api import names
from reliplace.api.errors import quoted
from reliplace.api.network import ClusterNetworkSpec, NodeDefaults, PeerSpec, PoolSpec, SwitchSpec
from reliplace.cluster.nodes import NodeRecord
from reliplace.cluster.scheduling.eligibility import Nodes
from reliplace.model.topology import UNLIMITED, Junction, Link, Node, Topology

NodeWarning = tuple[str, str]
"""The node at fault, or "" for the ClusterNetwork, and what is wrong."""


_Item = TypeVar("_Item", bound=np.generic)


class Graph:
    """A topology beside the node records that it was built from."""

    def __init__(self, nodes: Iterable[NodeRecord], network: ClusterNetworkSpec, cut_off: Collection[str] = ()) -> None:
        self.nodes = Nodes(nodes)
        self.topology, self.warnings = _topology(list(self.nodes.values()), network, cut_off)
        self.access_nodes = [name for name, node in self.nodes.items() if node.labels.get(names.ACCESS) == "true"]

    def vertex_of(self, node: str) -> int | None:
        return self.topology.index[node] if node in self.nodes else None

    def padded(self, by_node: NDArray[_Item], fill: int = 0) -> NDArray[_Item]:
        """By vertex. Junctions come first, and get `fill`."""
        return np.concatenate([np.full(len(self.topology.names) - len(self.nodes), fill, by_node.dtype), by_node])


def _topology(
    records: Sequence[NodeRecord], spec: ClusterNetworkSpec, cut_off: Collection[str] = ()
) -> tuple[Topology, list[NodeWarning]]:
    """A node that is not ready keeps its vertex, with no links and a reliability of 0.

    Vertices in `cut_off` lose their links too.
    """
    warnings = [(record.name, warning) for record in records for warning in record.warnings]
    junctions = {names.ROOT: 1.0} | {f"switch/{switch.name}": switch.reliability for switch in spec.switches}
    nodes, repair_times = [], {}
    for record in records:
        domains = {f"{d.name}/{record.labels[d.label]}": d for d in spec.domains if record.labels.get(d.label)}
        for name, domain in domains.items():
            junctions[name], repair_times[name] = domain.reliability, domain.repair_time
        nodes.append(_node(record, tuple(domains), spec.pool_of(record.labels), spec.node_defaults))

    known = {record.name for record in records}
    declared: dict[tuple[str, str], list[PeerSpec]] = {}
    touched: set[str] = set()
    for author, start, peer in _declared(records, spec):
        touched |= {start, peer.to}
        for end in (start, peer.to):
            if end.startswith("switch/") and end not in junctions:
                junctions[end] = SwitchSpec(name=end).reliability
                warnings.append((author, f"{quoted(end)} is not in the ClusterNetwork (using the default reliability)"))
        if unknown := [end for end in (start, peer.to) if end not in known and end not in junctions]:
            warnings.append((author, f"link to {quoted(unknown[0])}: no such vertex (ignoring this link)"))
        elif start == peer.to:
            warnings.append((author, f"link from {quoted(start)} to itself (ignoring this link)"))
        else:
            declared.setdefault(_ends(start, peer.to), []).append(peer)

    defaults = spec.link_defaults
    bandwidth = UNLIMITED if defaults.bandwidth is None else defaults.bandwidth
    links = {}
    for node in nodes:
        chain = (names.ROOT, *node.domains) if node.name in touched else (names.ROOT, *node.domains, node.name)
        for a, b in pairwise(chain):
            links[_ends(a, b)] = Link(a, b, 1.0, defaults.latency, bandwidth)
    for (a, b), peers in declared.items():  # Where a link's two ends disagree, the worse figure counts.
        links[a, b] = Link(
            a,
            b,
            min(_given(peer.reliability for peer in peers), default=defaults.reliability),
            max(_given(peer.latency for peer in peers), default=defaults.latency),
            min(_given(peer.bandwidth for peer in peers), default=bandwidth),
        )
    dead = {record.name for record in records if not record.ready} | set(cut_off)
    topology = Topology(
        nodes,
        [link for ends, link in links.items() if dead.isdisjoint(ends)],
        [
            Junction(name, reliability, repair_times.get(name) or spec.node_defaults.repair_time)
            for name, reliability in junctions.items()
            if name not in known
        ],
        max_paths=spec.max_paths,
        shared_bandwidth_ratio=spec.shared_bandwidth_ratio,
    )
    return topology, warnings


def _declared(records: Sequence[NodeRecord], spec: ClusterNetworkSpec) -> Iterator[tuple[str, str, PeerSpec]]:
    yield from (("", link.source, link) for link in spec.links)
    yield from ((record.name, record.name, peer) for record in records for peer in record.links)


def _ends(a: str, b: str) -> tuple[str, str]:
    return (a, b) if a < b else (b, a)


def _given(values: Iterable[float | None]) -> list[float]:
    return [value for value in values if value is not None]


def _node(record: NodeRecord, domains: tuple[str, ...], pool: PoolSpec, defaults: NodeDefaults) -> Node:
    low = record.reliability or pool.reliability or defaults.reliability
    high = record.high_load_reliability or min(low, pool.high_load_reliability or defaults.high_load_reliability)
    return Node(
        name=record.name,
        cpu=record.allocatable.get("cpu", 0),
        reliability=low if record.ready else 0.0,
        high_load_reliability=high if record.ready else 0.0,
        load_threshold=defaults.load_threshold if record.load_threshold is None else record.load_threshold,
        domains=domains,
        resources=record.allocatable,
        repair_time=pool.repair_time or defaults.repair_time,
    )

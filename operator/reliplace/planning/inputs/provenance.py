"""Which inputs of a service's figures were measured, declared or assumed."""

from collections.abc import Iterable, Iterator
from typing import Literal

from reliplace.api import names
from reliplace.api.network import ClusterNetworkSpec, NodeDefaults, PoolSpec
from reliplace.api.status import Input
from reliplace.cluster.nodes import NodeRecord
from reliplace.cluster.records import ServiceRecord

Basis = Literal["measured", "declared", "assumed"]

_DEFAULTS = ClusterNetworkSpec()
_FEW_FAILURES = 3
"""With fewer, `learn`'s figure is still largely the default."""


def inputs_of(record: ServiceRecord, network: ClusterNetworkSpec, nodes: Iterable[NodeRecord]) -> list[Input]:
    """`nodes` are those that hold its instances."""
    found = {*_of_nodes(network, nodes), *_of_spec(record)}
    return [Input(name=name, basis=basis) for name, basis in sorted(found)]


def _given(is_given: object) -> Basis:
    return "declared" if is_given else "assumed"


def _of_nodes(network: ClusterNetworkSpec, nodes: Iterable[NodeRecord]) -> Iterator[tuple[str, Basis]]:
    """The API server fills defaults in, so a figure that equals its default counts as assumed."""
    defaults, usual = network.node_defaults, {each.label: each.reliability for each in _DEFAULTS.domains}
    yield "detection time", _given(defaults.detection_time != _DEFAULTS.node_defaults.detection_time)
    for node in nodes:
        pool = network.pool_of(node.labels)
        for name, field in (("node reliability", "reliability"), ("repair time", "repair_time")):
            source: PoolSpec | NodeDefaults = pool if getattr(pool, field) else defaults
            if field == "reliability" and node.reliability:
                yield name, "declared"
            elif source.measured:
                yield name, "measured"
                if source.measured.failures < _FEW_FAILURES:
                    yield name, "assumed"
            else:
                yield (
                    name,
                    _given(source is pool or getattr(defaults, field) != getattr(_DEFAULTS.node_defaults, field)),
                )
        for domain in (each for each in network.domains if node.labels.get(each.label)):
            yield f"{domain.name} reliability", _given(domain.reliability != usual.get(domain.label, 0.9999))


def _of_spec(record: ServiceRecord) -> Iterator[tuple[str, Basis]]:
    for each in record.spec.microservices if record.spec else ():
        if not each.external:
            yield "software reliability", _given(each.reliability != type(each).model_fields["reliability"].default)
        for call in each.calls:
            yield "calls", "measured" if call.observed else _given(names.INFERRED not in record.meta.annotations)
            yield "call shares", "measured" if call.observed else _given(call.share < 1)

"""The spec of a ClusterNetwork. Its CRD is generated from these types, descriptions included."""

from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from reliplace.api import limits, names
from reliplace.api.fields import (
    Bandwidth,
    Duration,
    Fraction,
    Name,
    Period,
    Reliability,
    Strict,
    Vertex,
    check_unique,
    keyed_by,
)
from reliplace.api.kubernetes import Text, has_labels


class Measured(Strict):
    """The history that `reliplace learn` took the figures from. Remove it if you change them."""

    node_years: float = Field(ge=0)
    """How long nodes were watched, in all."""
    failures: int = Field(ge=0)
    """How many were seen."""
    failures_per_node_year: float = Field(0, ge=0)
    """The rate that the figures imply."""
    reliability_low: Fraction = 0
    """The lower end of a 95% interval."""
    reliability_high: Fraction = 1
    """Its upper end."""


class NodeDefaults(Strict):
    """For nodes without the reliplace.dev labels. These figures are assumptions: replace them with yours."""

    reliability: Reliability = 0.9999
    """At or below the load threshold."""
    high_load_reliability: Reliability = 0.999
    """Above the load threshold. A node's own reliability is used where that is lower."""
    load_threshold: Fraction = 0.5
    """Requested CPU as a fraction of allocatable."""
    repair_time: Period = 600.0
    """The mean length of a failure. With the reliability, it gives a failure rate. Default: 10m."""
    detection_time: Period = 50.0
    """How long Kubernetes sends traffic to a silent node: its node-monitor-grace-period. Default: 50s."""
    measured: Measured | None = None
    """Set if the reliability and the repair time were measured."""


class PoolSpec(Strict):
    """Nodes that fail alike. A node's own labels win over its pool."""

    name: Name
    """Unique among pools."""
    node_selector: dict[str, Text] = {}
    """The labels of its nodes. With none, it has every node."""
    reliability: Reliability | None = None
    """Default: from nodeDefaults."""
    high_load_reliability: Reliability | None = None
    """Default: from nodeDefaults, or the pool's reliability where that is lower."""
    repair_time: Period | None = None
    """Default: from nodeDefaults."""
    measured: Measured | None = None
    """Set if the reliability and the repair time were measured."""


class LinkDefaults(Strict):
    """For links that leave a field out. Derived links take the latency and the bandwidth, and never fail."""

    reliability: Reliability = 0.99999
    """The probability that a link is up."""
    latency: Duration = 0.0005
    """One-way latency. Default: 500us."""
    bandwidth: Bandwidth | None = None
    """Default: unlimited."""


class DomainSpec(Strict):
    """A kind of failure domain. Nodes with the same value of its label fail together."""

    name: Name
    """Its vertices are called NAME/VALUE."""
    label: str = Field(min_length=1, max_length=320)
    """The node label that gives the value."""
    reliability: Reliability = 0.9999
    """The probability that one such domain is up."""
    repair_time: Period | None = None
    """The mean length of a failure. Default: from nodeDefaults."""


class SwitchSpec(Strict):
    """A vertex that forwards traffic and runs nothing."""

    name: Vertex
    """Links call it switch/NAME."""
    reliability: Reliability = 0.99999
    """The probability that it is up."""


class PeerSpec(Strict):
    """An item of a node's reliplace.dev/links annotation."""

    to: Vertex
    """A node, switch/NAME, DOMAIN/VALUE or cluster/root."""
    bandwidth: Bandwidth | None = None
    """Such as 1Gbps. Default: from linkDefaults."""
    latency: Duration | None = None
    """One-way latency. Default: from linkDefaults."""
    reliability: Reliability | None = None
    """Default: from linkDefaults."""


class LinkSpec(PeerSpec):
    """An undirected link."""

    source: Vertex = Field(alias="from")
    """A node, switch/NAME, DOMAIN/VALUE or cluster/root."""


_NO_POOL = PoolSpec(name="none")


class ClusterNetworkSpec(Strict):
    """A model of the network underneath the cluster. Nothing here configures a real network."""

    node_defaults: NodeDefaults = NodeDefaults()
    """For nodes without the reliplace.dev labels."""
    pools: list[PoolSpec] = Field([], max_length=limits.POOLS)
    """The first that matches a node counts."""
    link_defaults: LinkDefaults = LinkDefaults()
    """For links that leave a field out."""
    domains: list[DomainSpec] = Field(
        [
            DomainSpec(name="region", label=names.REGION, reliability=0.99999),
            DomainSpec(name="zone", label=names.ZONE, reliability=0.9999),
        ],
        max_length=10,
        json_schema_extra=keyed_by("name"),
    )
    """Failure domains, outermost first. Default: region (0.99999) and zone (0.9999)."""
    switches: list[SwitchSpec] = Field([], max_length=limits.LINKS, json_schema_extra=keyed_by("name"))
    """Vertices that only forward."""
    links: list[LinkSpec] = Field([], max_length=limits.LINKS)
    """Declared links, beside those in node annotations. A node that none touches hangs off its domain."""
    max_paths: int = Field(3, ge=1, le=8)
    """Internally disjoint paths per route."""
    shared_bandwidth_ratio: float = Field(1.0, ge=0, le=1000)
    """The bandwidth that backups may share on a link, as a multiple of the link's own (the paper's omega)."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        check_unique([domain.name for domain in self.domains], "domains", "name")
        check_unique([switch.name for switch in self.switches], "switches", "name")
        check_unique([pool.name for pool in self.pools], "pools", "name")
        return self

    def pool_of(self, labels: Mapping[str, str]) -> PoolSpec:
        return next((pool for pool in self.pools if has_labels(labels, pool.node_selector)), _NO_POOL)

"""The operator's thresholds. Times are in seconds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from reliplace.api.service import MicroserviceSpec
from reliplace.cluster.records import ServiceRecord

PROBE_DETECTION = 2.5
"""From a node's death until kube-proxy has dropped its endpoints, with probes. docs/benchmarks.md measures it."""


@dataclass(frozen=True)
class Policy:
    node_silence: float = 20.0
    """Traffic leaves a node whose Lease has not been renewed for this long. Kubelets renew every 10 s. 0 is off."""
    pending_timeout: float = 3.0
    """A pinned pod that the scheduler refuses for this long loses its pin."""
    cooldown: float = 300.0
    """Healthy pods stay put for this long after a plan changes."""
    node_stable: float = 60.0
    """A node must have been ready for this long before healthy pods move to it."""
    min_gain: float = 0.2
    """Healthy pods move only to cut the failed requests by at least this fraction."""
    max_moves: int = 2
    """How many healthy pods of one service may be moving at once."""
    sweep: float = 15.0
    """Every service is looked at this often, whatever the watches report."""
    steers_pods: bool = False
    """The webhook or the extender is on. Without either, evicting an adopted pod would not bring it to its place."""
    pin: Literal["required", "preferred"] = "required"
    """A preferred pin lets a node autoscaler take the node away, and lets the scheduler overrule the plan."""
    probes: bool = False
    """Nodes are probed, and managed pods are marked not ready on a silent one."""
    unheard: frozenset[str] = frozenset()
    """The nodes that probes do not get through to just now."""
    as_reported: bool = False
    """For a reader outside the operator, which learns the detection time in force from each service's status."""

    def detection(self, usual: float, spec: MicroserviceSpec, record: ServiceRecord, nodes: Iterable[str]) -> float:
        """For how long traffic goes on to an instance on a dead node, where Kubernetes alone takes `usual`."""
        if spec.service_ref or record.spec is None or record.spec.observe_only:
            return usual
        standby = record.spec.backups.mode == "Standby" and spec.template is not None and spec.replicas == 1
        times = [usual, self.node_silence or usual] if standby or self.probes else [usual]
        times += [PROBE_DETECTION] if self.probes and self.unheard.isdisjoint(nodes) else []
        times += [record.status.forecast.detection_seconds] if self.as_reported and record.status.forecast else []
        return min(times)

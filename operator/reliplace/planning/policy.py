"""The operator's thresholds. Times are in seconds."""

from dataclasses import dataclass
from typing import Literal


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

    def detection(self, kubernetes: float, standby: bool) -> float:
        """For how long traffic goes on to an instance on a dead node, where Kubernetes alone takes `kubernetes`."""
        return min(kubernetes, self.node_silence) if standby and self.node_silence else kubernetes

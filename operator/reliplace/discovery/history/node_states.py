"""History from kube-state-metrics. Only what was scraped counts, as uptime or as downtime."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from reliplace.api import limits, names
from reliplace.api.errors import InputError
from reliplace.cluster.nodes import NOTICES
from reliplace.discovery.history.records import History, Outage, Pool
from reliplace.discovery.prometheus import Prometheus

POOL_LABELS = (
    names.POOL, "karpenter.sh/capacity-type", "eks.amazonaws.com/capacityType", "cloud.google.com/gke-spot",
    "cloud.google.com/gke-preemptible", "kubernetes.azure.com/scalesetpriority", "karpenter.sh/nodepool",
    "eks.amazonaws.com/nodegroup", "cloud.google.com/gke-nodepool", "kubernetes.azure.com/agentpool",
)  # fmt: skip

_DAY, _LONGEST_STEP = 86400, 30
_CONDITION = 'kube_node_status_condition{condition="Ready",status="true"}'
_READY = f"max by (node) ({_CONDITION})"
_LEAVING = (
    "group by (node) (kube_node_spec_unschedulable == 1 or kube_node_deletion_timestamp"
    f' or kube_node_spec_taint{{key=~"{"|".join(NOTICES)}"}})'
)
_IS_READY, _IS_LEAVING = 1, 2


@dataclass
class _Node:
    watched: float = 0
    state: int | None = None
    """None until it has been ready: a node that is starting has not failed."""
    is_down: bool = False
    outages: list[Outage] = field(default_factory=list)

    def follow(self, points: Iterable[tuple[float, float]], step: int) -> None:
        """A node that stops being ready after a cordon or a notice was taken out on purpose."""
        for time, value in points:
            state = int(value)
            if state & _IS_READY:
                self.is_down = False
            elif self.is_down:
                self.outages[-1] = self.outages[-1]._replace(seconds=self.outages[-1].seconds + step)
            elif self.state == _IS_READY and not state & _IS_LEAVING:
                self.is_down = True
                self.outages.append(Outage(time, step))
            self.watched += step * bool(state & _IS_READY or self.is_down)
            self.state = state if state & _IS_READY or self.state is not None else None


def history(
    server: Prometheus, labels: Sequence[str], since: float, until: float, advance: Callable[[float], object]
) -> History:
    """A day at a time. Only the nodes that were not ready on that day are fetched point by point."""
    if not 0 < until - since <= limits.HISTORY_DAYS * _DAY:
        raise InputError(f"--since should be before --until, by at most {limits.HISTORY_DAYS} days")
    step = int(min(_LONGEST_STEP, max(1, (until - since) // 1000)))
    last, nodes, pool_of = int(until // step * step), dict[str, _Node](), dict[str, tuple[str, str]]()
    exported = {_exported(label): label for label in labels}
    day = _DAY // step * step
    for start in range(int(since // step * step), last, day):
        end = min(start + day, last)
        span = f"{(end - start) * 1000 - 1}ms"
        troubled = f"min_over_time(({_READY})[{span}:{step}s] @ {end}) == 0"
        state = f"({_READY} + 2 * ({_LEAVING} or 0 * {_READY})) and on (node) ({troubled})"
        followed = {each.labels.get("node", ""): each for each in server.query_range(state, start + step, end, step)}
        leaving = {each.labels.get("node") for each in server.query(_LEAVING, end)}
        for each in server.query(f"count_over_time(({_READY})[{span}:{step}s])", end):
            node = nodes.setdefault(name := each.labels.get("node", ""), _Node())
            if name in followed:
                node.follow(followed[name].points, step)
            else:
                node.watched, node.is_down = node.watched + step * each.last, False
                node.state = _IS_READY | _IS_LEAVING * (name in leaving)
        by = ",".join(["node", *exported])
        for each in server.query(f"group by ({by}) (last_over_time(kube_node_labels[{span}]))", end):
            if key := next((key for key in exported if each.labels.get(key)), None):
                pool_of[each.labels.get("node", "")] = exported[key], each.labels[key]
        advance((end - start) / (until - since))
    if not any(node.watched for node in nodes.values()):
        raise InputError(
            "it has no ready node in kube_node_status_condition for that time; is kube-state-metrics scraped?"
        )
    pools: dict[tuple[str, str] | None, Pool] = {}
    for name in sorted(nodes, key=lambda name: (labels.index(own[0]), own) if (own := pool_of.get(name)) else (0, ())):
        pool = pools.setdefault(pool_of.get(name), Pool(pool_of.get(name)))
        pool.nodes, pool.watched = pool.nodes + 1, pool.watched + nodes[name].watched
        pool.outages += nodes[name].outages
    hint = (
        "No node has a pool's label in kube_node_labels. kube-state-metrics needs --metric-labels-allowlist for that."
    )
    return History(since, until, list(pools.values()), [] if pool_of else [hint])


def _exported(label: str) -> str:
    """As kube-state-metrics spells it. Nothing of the label's can then be taken for PromQL.

    >>> _exported("eks.amazonaws.com/capacityType")
    'label_eks_amazonaws_com_capacity_type'
    """
    return "label_" + re.sub(r"([a-z0-9])([A-Z])", r"\1_\2", re.sub(r"[^a-zA-Z0-9]", "_", label)).lower()

"""What others have a say in before a pod is replaced: disruption budgets, and nodes that may be right back."""

from datetime import UTC, datetime, timedelta

from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import PlainRecord, owner_uid
from reliplace.planning.state import ServiceState

_LAPSE = timedelta(seconds=30)
"""A kubelet that restarts reports its node not ready for less than this, and its pods run on."""


def lapse_ends(service: ServiceState, node: str) -> datetime | None:
    """When a node that is not ready is to be given up. None if it is ready."""
    record = service.graph.nodes.get(node)
    if record is None or record.ready:
        return None
    return record.ready_since + _LAPSE if record.ready_since else datetime.min.replace(tzinfo=UTC)


def other_budgets(service: ServiceState) -> list[PlainRecord]:
    budgets = service.snapshot.budgets_by_namespace.get(service.meta.namespace, ())
    return [each for each in budgets if owner_uid(each.meta) != service.meta.uid]


def may_disrupt(service: ServiceState, pod: PodRecord) -> bool:
    """Whether every disruption budget that others have put on the pod has a disruption to spare."""
    return all(each.status.get("disruptionsAllowed") for each in other_budgets(service) if each.covers(pod.labels))

"""Which instance a Standby Service sends its traffic to."""

from collections.abc import Collection, Iterable

from reliplace.manifests.core import Meta
from reliplace.manifests.pods import instance_of
from reliplace.manifests.records import PlainRecord, owner_uid
from reliplace.manifests.snapshot import Snapshot
from reliplace.manifests.status import Instance


def selected_index(service: PlainRecord) -> int | None:
    return instance_of(service.spec.get("selector") or {})


def serving_index(snapshot: Snapshot, owner: Meta, microservice: str) -> int | None:
    """The one instance that a microservice's Service selects. None if it selects all, or there is no Service."""
    service = snapshot.services.get((owner.namespace, microservice))
    return selected_index(service) if service and owner_uid(service.meta) == owner.uid else None


def successor(current: int, ready: Collection[int], at_risk: Collection[int], plan: Iterable[Instance]) -> int:
    """The instance to serve next. One that works keeps the traffic, so nothing flaps back.

    Otherwise the best ready one takes over: one whose node is not being drained, that the plan still has,
    and that comes first in the plan.

    >>> successor(1, ready={0, 1}, at_risk=(), plan=()), successor(0, ready={1, 2}, at_risk={1}, plan=())
    (1, 2)
    """
    if current in ready or not ready:
        return current
    role = {instance.index: instance.role for instance in plan}
    return min(ready, key=lambda index: (index in at_risk, index not in role, role.get(index) != "primary", index))

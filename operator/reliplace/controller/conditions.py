"""A service's conditions: one for each fact, each with a reason."""

from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Literal, NamedTuple

from reliplace.controller.changes import Changes
from reliplace.controller.world import Tenant
from reliplace.manifests.records import ServiceRecord
from reliplace.manifests.status import ConditionStatus, Observed

_LISTED = 5
_STATUS: dict[bool | None, Literal["True", "False", "Unknown"]] = {True: "True", False: "False", None: "Unknown"}


class Fact(NamedTuple):
    type: str
    holds: bool | None
    reason: str
    message: str = ""


def listed(items: Iterable[object]) -> str:
    texts = list(dict.fromkeys(map(str, items)))
    more = f" and {len(texts) - _LISTED} more" if len(texts) > _LISTED else ""
    return "; ".join(texts[:_LISTED]) + more


def facts(tenant: Tenant, observed: Observed, changes: Changes, hold: Fact | None, write_error: str) -> list[Fact]:
    plan, spec = tenant.plan, tenant.spec
    in_place = Counter((each.microservice, each.node) for each in observed.instances if each.ready)
    absent = []
    for instance in plan.instances:
        in_place[instance.microservice, instance.node] -= 1
        if in_place[instance.microservice, instance.node] < 0:
            absent.append(f"{instance.microservice}/{instance.index} is not ready on {instance.node}")
    down = [name for name in spec.by_name if not any(i.serving for i in observed.instances if i.microservice == name)]
    unpinned = listed(each.reason for each in plan.unpinned)
    conflicts = f"not ours, so left alone: {listed(changes.conflicts)}"

    count, nodes = len(plan.instances), len({instance.node for instance in plan.instances})
    placed = Fact("Placed", True, "Placed", f"{count} instance{'s' * (count != 1)} on {nodes} node{'s' * (nodes != 1)}")
    if plan.unpinned:
        placed = Fact("Placed", False, "Unplaceable", unpinned)

    ready = Fact("Ready", True, "Serving", "every microservice has a ready instance with traffic")
    if changes.conflicts:
        ready = Fact("Ready", False, "NameConflict", conflicts)
    elif write_error and down:
        ready = Fact("Ready", False, "ApplyFailed", write_error)
    elif down:
        ready = Fact("Ready", False, "NoReadyInstance", f"no ready instance has the traffic of: {listed(down)}")

    degraded = Fact("Degraded", False, "AsPlanned", "every instance is ready on its planned node")
    if plan.unpinned:
        degraded = Fact("Degraded", True, "Unpinned", unpinned)
    elif absent:
        degraded = Fact("Degraded", True, "InstancesNotReady", listed(absent))

    progressing = Fact("Progressing", False, "Settled", "nothing is left to change")
    if write_error:
        progressing = Fact("Progressing", False, "ApplyFailed", write_error)
    elif hold:
        progressing = hold
    elif changes.stalled:
        progressing = Fact(
            "Progressing", True, "RolloutWaiting", f"the new template is not ready in: {listed(changes.stalled)}"
        )
    elif changes.waiting or changes.starting:
        progressing = Fact("Progressing", True, "Updating", listed(changes.waiting or changes.starting))
    elif changes.actions:
        progressing = Fact("Progressing", True, "Updating", "objects are being written or removed")
    elif changes.off_plan:
        message = f"an eviction is unsafe or gains little, so these move at a rollout: {listed(changes.off_plan)}"
        progressing = Fact("Progressing", False, "AwaitingRollout", message)
    elif plan.unpinned:
        progressing = Fact("Progressing", False, "Unpinned", unpinned)
    elif absent:
        progressing = Fact("Progressing", True, "Updating", listed(absent))

    target = Fact("TargetMet", True, "NoTarget", "spec.target is not set")
    if spec.target is not None:
        met = observed.reliability.exact >= spec.target
        message = f"observed {observed.reliability.exact:.10g}, target {spec.target:.10g}"
        target = Fact("TargetMet", met, "TargetMet" if met else "BelowTarget", message)
    return [placed, ready, degraded, progressing, target]


def unresolved(reason: str, message: str) -> list[Fact]:
    """What can be said of a service whose spec cannot be worked with."""
    return [
        Fact("Placed", False, reason, message),
        Fact("Ready", False, reason, message),
        Fact("Degraded", True, reason, message),
        Fact("Progressing", False, reason, message),
        Fact("TargetMet", None, reason, message),
    ]


def stamped(record: ServiceRecord, found: Sequence[Fact], now: datetime) -> list[ConditionStatus]:
    before = {(each.type, each.status): each.last_transition_time for each in record.status.conditions}
    return [
        ConditionStatus(
            type=fact.type,
            status=status,
            reason=fact.reason,
            message=fact.message[:2000],
            last_transition_time=before.get((fact.type, status), now),
            observed_generation=record.meta.generation,
        )
        for fact in found
        for status in [_STATUS[fact.holds]]
    ]

"""A service's conditions: one for each fact, each with a reason."""

from collections import Counter
from collections.abc import Iterable
from functools import partial
from typing import Literal, NamedTuple

from reliplace.api.conditions import ConditionType, Reason
from reliplace.api.status import Observed
from reliplace.planning.policy import Policy
from reliplace.planning.state import ServiceState
from reliplace.reconciliation.changes import Changes

_LISTED = 5


class Condition(NamedTuple):
    type: ConditionType
    holds: bool | None
    reason: Reason
    message: str = ""

    @property
    def status(self) -> Literal["True", "False", "Unknown"]:
        return "Unknown" if self.holds is None else "True" if self.holds else "False"


_placed, _ready, _degraded, _progressing, _target_met = (partial(Condition, each) for each in ConditionType)


def listed(items: Iterable[object]) -> str:
    texts = list(dict.fromkeys(map(str, items)))
    more = f" and {len(texts) - _LISTED} more" if len(texts) > _LISTED else ""
    return "; ".join(texts[:_LISTED]) + more


def hold(service: ServiceState, mostly_dead: bool) -> Condition | None:
    """Why nothing may be moved, if so."""
    if service.spec.observe_only:
        return _progressing(False, Reason.OBSERVE_ONLY, "spec.observeOnly changes nothing")
    if service.spec.suspend:
        return _progressing(False, Reason.SUSPENDED, "spec.suspend stops all moves")
    if mostly_dead:
        return _progressing(False, Reason.MOST_NODES_DOWN, "most nodes are not ready, so nothing is moved")
    return None


def unsteered(service: ServiceState, policy: Policy) -> Condition | None:
    message = "adopted pods follow the plan only with the webhook or the extender on"
    return _progressing(False, Reason.NOT_STEERED, message) if service.workloads and not policy.steers_pods else None


def of_service(
    service: ServiceState, observed: Observed, changes: Changes, held: Condition | None, write_error: str
) -> list[Condition]:
    plan, spec = service.plan, service.spec
    in_place = Counter((each.microservice, each.node) for each in observed.instances if each.ready)
    absent = []
    for instance in plan.instances:
        in_place[instance.microservice, instance.node] -= 1
        if in_place[instance.microservice, instance.node] < 0:
            absent.append(f"{instance.microservice}/{instance.index} is not ready on {instance.node}")
    serving = Counter(each.microservice for each in observed.instances if each.serving)
    down = [
        f"{each.name} (it needs {each.min_available})" if each.min_available > 1 else each.name
        for m, each in enumerate(service.model.microservices)
        if serving[each.name] < each.min_available and (m in service.model.required or each.standing is None)
    ]
    unpinned = listed(each.reason for each in plan.unpinned)

    count, nodes = len(plan.instances), len({instance.node for instance in plan.instances})
    placed = _placed(True, Reason.PLACED, f"{count} instance{'s' * (count != 1)} on {nodes} node{'s' * (nodes != 1)}")
    if plan.unpinned:
        placed = _placed(False, Reason.UNPLACEABLE, unpinned)

    ready = _ready(True, Reason.SERVING, "every microservice has a ready instance with traffic")
    if changes.conflicts:
        ready = _ready(False, Reason.NAME_CONFLICT, f"not ours, so left alone: {listed(changes.conflicts)}")
    elif write_error and down:
        ready = _ready(False, Reason.APPLY_FAILED, write_error)
    elif down:
        ready = _ready(False, Reason.NO_READY_INSTANCE, f"no ready instance has the traffic of: {listed(down)}")

    degraded = _degraded(False, Reason.AS_PLANNED, "every instance is ready on its planned node")
    if plan.unpinned:
        degraded = _degraded(True, Reason.UNPINNED, unpinned)
    elif absent:
        degraded = _degraded(True, Reason.INSTANCES_NOT_READY, listed(absent))

    target = _target_met(True, Reason.NO_TARGET, "spec.target is not set")
    if spec.target is not None:
        met = observed.reliability.exact >= spec.target
        message = f"observed {observed.reliability.exact:.10g}, target {spec.target:.10g}"
        target = _target_met(met, Reason.TARGET_MET if met else Reason.BELOW_TARGET, message)
    progressing = (
        _progressing(False, Reason.APPLY_FAILED, write_error) if write_error else held or _progress(changes, degraded)
    )
    return [placed, ready, degraded, progressing, target]


def _progress(changes: Changes, degraded: Condition) -> Condition:
    if changes.stalled:
        return _progressing(
            True, Reason.ROLLOUT_WAITING, f"the new template is not ready in: {listed(changes.stalled)}"
        )
    if changes.waiting or changes.starting or changes.actions:
        steps = changes.waiting or changes.starting or ["objects are being written or removed"]
        return _progressing(True, Reason.UPDATING, listed(steps))
    if changes.off_plan:
        message = f"an eviction is unsafe or gains little, so these move at a rollout: {listed(changes.off_plan)}"
        return _progressing(False, Reason.AWAITING_ROLLOUT, message)
    if degraded.holds:
        starting = degraded.reason != Reason.UNPINNED
        return _progressing(starting, Reason.UPDATING if starting else Reason.UNPINNED, degraded.message)
    return _progressing(False, Reason.SETTLED, "nothing is left to change")


def all_unknown(reason: Reason, message: str) -> list[Condition]:
    """What can be said of a service whose spec cannot be worked with."""
    holds = (False, False, True, False, None)
    return [Condition(kind, each, reason, message) for kind, each in zip(ConditionType, holds, strict=True)]

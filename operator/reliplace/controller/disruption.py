"""What others have a say in before a pod is replaced: budgets, autoscalers, and nodes that may be right back."""

from datetime import UTC, datetime, timedelta

from reliplace.controller.world import Tenant, World
from reliplace.manifests import edits
from reliplace.manifests.pods import PodRecord
from reliplace.manifests.records import PlainRecord, WorkloadRecord, owner_uid

LAPSE = timedelta(seconds=30)
"""A kubelet that restarts reports its node not ready for less than this, and its pods run on."""


def lapse_ends(world: World, node: str) -> datetime | None:
    """When a node that is not ready is to be given up. None if it is ready."""
    record = world.cluster.nodes.get(node)
    if record is None or record.ready:
        return None
    return record.ready_since + LAPSE if record.ready_since else datetime.min.replace(tzinfo=UTC)


def other_budgets(world: World, tenant: Tenant) -> list[PlainRecord]:
    budgets = world.snapshot.disruption_budgets
    own, space = tenant.meta.uid, tenant.meta.namespace
    return [each for key, each in budgets.items() if key[0] == space and (not own or owner_uid(each.meta) != own)]


def may_disrupt(world: World, tenant: Tenant, pod: PodRecord) -> bool:
    """Whether every disruption budget that others have put on the pod has a disruption to spare."""
    return all(
        each.status.get("disruptionsAllowed") for each in other_budgets(world, tenant) if each.covers(pod.labels)
    )


def scaler_of(world: World, deployment: WorkloadRecord) -> str:
    """The program that decides the replica count of one of our Deployments, if one does."""
    meta = deployment.meta
    for (namespace, name), target in world.snapshot.autoscalers.items():
        if (namespace, *target) == (meta.namespace, "Deployment", meta.name):
            return f"HorizontalPodAutoscaler {name}"
    writers = [name for name, fields in edits.programs(deployment).items() if "f:replicas" in fields]
    return writers[0] if writers and deployment.replicas != 1 else ""

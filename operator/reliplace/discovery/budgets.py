"""How many instances a microservice needs, as far as a disruption budget lets on."""

import math

from reliplace.cluster.records import read_plain
from reliplace.discovery.inventory import Inventory, Workload
from reliplace.discovery.manifests import WORKLOAD_KINDS, dig


def guessed_min_available(inventory: Inventory, workload: Workload) -> tuple[int, str] | None:
    """With the budget's name. One that allows no disruption at all is about evictions, and says nothing of this."""
    for name, body in inventory.objects("PodDisruptionBudget").items():
        try:
            if not read_plain(body).covers(workload.labels):
                continue
            least, most = (dig(body, "spec", field) for field in ("minAvailable", "maxUnavailable"))
            needed = (
                _count(least, workload.replicas)
                if most is None
                else workload.replicas - _count(most, workload.replicas)
            )
        except ValueError as error:
            inventory.notes.append(f"PodDisruptionBudget {name} is not read: {error}")
        else:
            shared = (
                sum(read_plain(body).covers(each.labels) for each in inventory.workloads if each.kind in WORKLOAD_KINDS)
                > 1
            )
            if 1 < needed < workload.replicas and not (shared and workload.kind in WORKLOAD_KINDS):
                return needed, name
    return None


def _count(value: object, replicas: int) -> int:
    """Kubernetes rounds a percentage up."""
    text = str(value or 0)
    return math.ceil(int(text[:-1]) * replicas / 100) if text.endswith("%") else int(text)

"""How many instances a microservice needs, as far as a disruption budget lets on."""

from reliplace.api import names
from reliplace.cluster.records import read_plain
from reliplace.discovery.inventory import Inventory, Workload
from reliplace.discovery.manifests import WORKLOAD_KINDS


def guessed_min_available(inventory: Inventory, workload: Workload) -> tuple[int, str] | None:
    """With the budget's name. One that allows no disruption at all is about evictions, and says nothing of this."""
    for name, body in inventory.objects("PodDisruptionBudget").items():
        try:
            budget = read_plain(body)
            if not budget.covers(workload.labels):
                continue
            needed = int(str(budget.meta.annotations.get(names.MIN_AVAILABLE, budget.kept_of(workload.replicas))))
        except ValueError as error:
            inventory.notes.append(f"PodDisruptionBudget {name} is not read: {error}")
        else:
            covered = sum(budget.covers(each.labels) for each in inventory.workloads if each.kind in WORKLOAD_KINDS)
            if 1 < needed < workload.replicas and not (covered > 1 and workload.kind in WORKLOAD_KINDS):
                return needed, name
    return None

"""What a plan could not do, and what more replicas would buy."""

from contextlib import suppress
from dataclasses import replace

from reliplace.api import limits
from reliplace.api.conditions import Reason
from reliplace.api.status import Recommendation, WarningStatus
from reliplace.cluster import distribution
from reliplace.cluster.scheduling.rules import Together
from reliplace.model import Placement, Service
from reliplace.model.requests import Load
from reliplace.model.rules import open_to
from reliplace.placement import UnplaceableError
from reliplace.planning.placing import placed
from reliplace.planning.state import ServiceState


def why_fixed(service: ServiceState, name: str) -> str:
    """Why no change of a workload's replica count is safe to advise. Empty if one is."""
    majority = service.spec.by_name[name].min_available == "majority"
    return service.workloads[name].store or "it needs a majority" * majority


def resizable(service: ServiceState, budget: int) -> Service:
    """The model with the budget open to adopted workloads too. They only grow, and a store keeps its size."""
    microservices, spent = list(service.model.microservices), 0
    for name in service.workloads:
        each = service.microservice(name)
        spent += max(0, each.due - each.min_available)
        if each.standing is None and not why_fixed(service, name):
            microservices[service.spec.position[name]] = replace(each, replicas=None, base_replicas=each.due)
    return replace(service.model, microservices=microservices, backup_budget=max(0, budget - spent))


def recommendations(service: ServiceState) -> list[Recommendation]:
    """The replica counts that the budget would buy for adopted workloads."""
    if not (open_to_advice := [name for name in service.workloads if not why_fixed(service, name)]):
        return []
    with suppress(UnplaceableError):
        layout = placed(service, service.others, resizable(service, service.model.backup_budget)).layout
        return [Recommendation(microservice=n, replicas=len(layout[service.spec.position[n]])) for n in open_to_advice]
    return []


def shortfalls(service: ServiceState, placement: Placement) -> list[WarningStatus]:
    """Backups that a rule bars, and replicas past the limit."""
    model, hosts, found = service.model, placement.hosts, []
    unspent = placement.backups_used < model.backup_budget
    for rule, m in ((each, m) for each in model.rules for m in each.members):
        each = model.microservices[m]
        if each.replicas is None and hosts[m] and model.backup_budget:
            closed = unspent and not open_to(rule, m, hosts)[each.allowed].any()
            if closed or (isinstance(rule, Together) and len(set(hosts[m])) == 1):
                found.append((Reason.BACKUPS_LIMITED, f"backups of {each.name} are limited: {rule.reason}"))
    for each in model.microservices:
        if each.name in service.workloads and service.workloads[each.name].replicas > each.due:
            limit = f"the limit is {limits.INSTANCES} in all"
            found.append((Reason.TOO_MANY_REPLICAS, f"only {each.replicas} pods of {each.name} are placed: {limit}"))
    return [WarningStatus(reason=reason, message=message) for reason, message in found]


def locality_warnings(service: ServiceState, load: Load) -> list[WarningStatus]:
    """The Services on which `traffic.locality` is left off."""
    found = [
        f"{service.model.name_of(m)}: its busiest instance would get {busiest:.1f} times an even share; "
        "give it as many replicas as its callers have"
        for m, busiest in sorted(load.refused.items())
    ]
    for name, each in service.endpoints.items() if service.spec.traffic.locality != "Any" else ():
        if each.main and each.obstacle and name not in service.behind and not distribution.is_headless(each.main):
            found.append(f"Service {each.main.meta.name}: {each.obstacle}")
    return [WarningStatus(reason=Reason.LOCALITY_OFF, message=f"locality is left off for {each}") for each in found]

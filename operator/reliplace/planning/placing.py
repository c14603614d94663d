"""Running a service's algorithm with the preferences that kube-scheduler has. Nothing is left reserved."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from reliplace.api.status import Unpinned
from reliplace.cluster.pods import PodRecord
from reliplace.model import Network, Service
from reliplace.model.bounds.solver import CLOSE
from reliplace.model.exact import assess
from reliplace.model.placement import Keep, Placement
from reliplace.placement import UnplaceableError, place
from reliplace.placement.algorithms import place_in_cells
from reliplace.placement.replicated import with_stand_ins, without_stand_ins
from reliplace.placement.srp import salvage
from reliplace.planning.plans import NumberedPlacement, Plan
from reliplace.planning.state import ServiceState

_AS_GOOD = 1.001


def placed(
    service: ServiceState, network: Network, model: Service, keep: Keep = (), near: Keep = (), search: bool = True
) -> Placement:
    """Raises UnplaceableError. Nodes that a pod would rather avoid are left out if the others do as well."""

    def attempt(model: Service) -> tuple[Network, Placement]:
        scratch, spec = network.copy(), service.spec
        if spec.refine and not search:
            return scratch, place_in_cells(scratch, model, spec.algorithm, keep)
        return scratch, place(scratch, model, spec.algorithm, refine=spec.refine, keep=keep, near=near)

    used, best = attempt(model)
    new = [(model.microservices[m].favoured, v) for m, _, v in best.instances() if not (keep and v in keep[m])]
    if any(favoured is not None and not favoured[v] for favoured, v in new):
        choosy = [m if m.favoured is None else m.within(m.favoured) for m in model.microservices]
        with suppress(UnplaceableError):
            scratch, other = attempt(replace(model, microservices=choosy))
            as_many = list(map(len, other.hosts)) == list(map(len, best.hosts))
            if (
                as_many
                and assess(scratch, other, effort=CLOSE).down <= assess(used, best, effort=CLOSE).down * _AS_GOOD
            ):
                return replace(other, service=model)
    return best


def placed_by_priority(
    service: ServiceState, model: Service, keep: Keep = (), leaving: Sequence[PodRecord] = ()
) -> Placement:
    """Room that pods of lower priority hold is used only by microservices that have run out of any other."""
    network = service.network(plus=leaving)
    victims = [service.scheduler.preemptible_by(template.spec) for template in service.templates.values()]
    if not any(victims):
        return placed(service, network, model, keep)
    failure = None
    try:
        network.reserve(first := placed(service, network, model, keep))
    except UnplaceableError as error:
        failure, first = error, salvaged(network, model, keep)
    spare = first.backups_used < model.backup_budget
    crowded = [
        m
        for m, each in enumerate(model.microservices)
        if victims[m] and each.standing is None and not network.room_for(each).any()
        if len(first.hosts[m]) < each.due or (spare and each.replicas is None)
    ]
    if crowded:
        own = {pod.key for pod in service.all_pods}
        microservices = [
            each if m in crowded or not first.hosts[m] else replace(each, replicas=len(first.hosts[m]))
            for m, each in enumerate(model.microservices)
        ]
        budget = (
            model.backup_budget
            - first.backups_used
            + sum(max(0, len(first.hosts[m]) - model.microservices[m].due) for m in crowded)
        )
        emptier = service.network(
            leaving, [pod for pod in min((victims[m] for m in crowded), key=len) if pod.key not in own]
        )
        with suppress(UnplaceableError):
            rest = replace(model, microservices=microservices, backup_budget=budget)
            return replace(placed(service, emptier, rest, first.layout), service=model)
    if failure:
        raise failure
    return first


def salvaged(network: Network, model: Service, keep: Keep) -> Placement:
    """Whatever can be added to `keep` when the whole service does not fit, reserved."""
    keep = [each.standing or (keep[m] if keep else ()) for m, each in enumerate(model.microservices)]
    network.release(placement := salvage(network, with_stand_ins(model), keep))
    network.reserve(placement := without_stand_ins(model, placement))
    return placement


def with_preemptors_unpinned(service: ServiceState, plan: Plan, keep: Keep) -> Plan:
    """The scheduler picks victims better than a pin would: it minds their disruption budgets."""
    if not any(service.scheduler.preemptible_by(template.spec) for template in service.templates.values()):
        return plan
    network, numbered = service.reserved(plan)
    new = Counter((m, v) for m, _, v in numbered.placement.instances())
    new -= Counter((m, v) for m, nodes in enumerate(keep) for v in nodes)
    left = []
    for instance in reversed(plan.instances):
        m, v = service.spec.position[instance.microservice], service.graph.topology.index[instance.node]
        each = service.model.microservices[m]
        if new[m, v] and network.is_overcommitted(v, each):
            new[m, v] -= 1
            left.append(instance)
            network.charge(v, each.cpu, each.resources, -1)
    ends = {f"{each.microservice}/{each.index}" for each in left}
    reason = "it needs room that pods of lower priority hold, so kube-scheduler chooses its node"
    return replace(
        plan,
        instances=[each for each in plan.instances if each not in left],
        routes=[route for route in plan.routes if ends.isdisjoint((route.source, route.to))],
        unpinned=[*plan.unpinned, *(Unpinned(microservice=i.microservice, index=i.index, reason=reason) for i in left)],
    )


def fresh_plan(service: ServiceState) -> Plan:
    """As if it had none. Raises UnplaceableError."""
    return NumberedPlacement.in_order(service.graph.topology, placed_by_priority(service, service.model)).plan()

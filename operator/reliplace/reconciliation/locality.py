"""Setting the Services' trafficDistribution where `traffic.locality` asks for it, and giving it back."""

from reliplace.cluster import distribution
from reliplace.cluster.records import PlainRecord
from reliplace.model.requests import Hosts, Load, Requests
from reliplace.planning.advice import locality_warnings
from reliplace.planning.figures import Evaluation
from reliplace.planning.state import ClusterState, ServiceState
from reliplace.reconciliation.changes import Action, Changes, Distribute


def distributions(service: ServiceState, hosts: Hosts) -> tuple[dict[str, str], Load]:
    """The value for each microservice that should have one, with these instances."""
    load, value = (
        Requests(service.graph.topology, service.model).load(hosts),
        distribution.VALUES.get(service.spec.traffic.locality),
    )
    return {name: value for name, m in service.spec.position.items() if value and m not in load.refused}, load


def locality_changes(service: ServiceState, planned: Evaluation, running: Evaluation) -> tuple[dict[str, str], Changes]:
    """It goes by the ready pods, which are what could be flooded, and by the plan until each microservice has one."""
    if not service.sets_locality:
        return {}, Changes()
    has_started = all(ready or not due for ready, due in zip(running.hosts, planned.hosts, strict=True))
    wanted, load = distributions(service, running.hosts if has_started else planned.hosts)
    status, changes = service.record.status, Changes(warnings=locality_warnings(service, load))
    held = set(status.held_services if status.observed_generation == service.meta.generation else ())
    for name, endpoints in service.endpoints.items():
        for each in endpoints.settable:
            if name not in wanted:
                held.discard(each.meta.name)
                changes.actions += [_given_back(each)] * distribution.is_held(each)
            elif distribution.value_of(each) != wanted[name]:
                changes.actions.append(Distribute(each.meta, wanted[name], distribution.manager_for(each)))
            elif distribution.is_held(each):
                held.add(each.meta.name)
    changes.held_services = sorted(held)
    return wanted, changes


def unclaimed(state: ClusterState) -> list[Action]:
    """Gives back what no ReliableService asks for any longer. One that cannot be read just now keeps what it has."""
    snapshot = state.snapshot
    held = {key: each for key, each in snapshot.services.items() if each.distributor and distribution.is_held(each)}
    kept = {(key[0], name) for key in state.problems for name in snapshot.reliable_services[key].status.held_services}
    return [_given_back(held[key]) for key in sorted(held.keys() - state.claimed_services - kept)]


def _given_back(service: PlainRecord) -> Distribute:
    return Distribute(service.meta, distribution.own_value(service), service.distributor, gives_back=True)

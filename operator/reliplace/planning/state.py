"""One snapshot in the model's terms, with every service's plan reserved on it.

Nothing is carried over from one round to the next: load and the bandwidth ledger are rebuilt from pods and from
status. That is why a restart loses nothing. Neither class ever changes; whoever needs to reserve takes a copy.
"""

import copy
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

from reliplace.api.kubernetes import HOST_PORT, Key, Meta, PodTemplate
from reliplace.api.service import ReliableServiceSpec
from reliplace.api.status import Gap
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import ServiceRecord, WorkloadRecord, owner_uid
from reliplace.cluster.scheduling.scheduler import Scheduler
from reliplace.cluster.scheduling.volumes import Volumes
from reliplace.cluster.snapshot import Snapshot
from reliplace.model import Network, Service
from reliplace.model.service import Microservice
from reliplace.placement.algorithms import paths_per_route
from reliplace.placement.routing import Router
from reliplace.planning.inputs.endpoints import Endpoints
from reliplace.planning.inputs.graph import Graph
from reliplace.planning.inputs.ownership import Ownership
from reliplace.planning.inputs.translation import Translator, UnresolvedError
from reliplace.planning.plans import NumberedPlacement, Plan, restore
from reliplace.planning.policy import Policy

Load = tuple[int, int, Mapping[str, int]]
"""A node, CPU, and the other resources."""

_FEWEST_NODES_TO_JUDGE = 3


@dataclass(frozen=True)
class ServiceState:
    """A ReliableService whose spec makes sense on this cluster, with everything that planning for it reads."""

    snapshot: Snapshot
    graph: Graph
    scheduler: Scheduler
    others: Network
    """With everybody else's load on it. Never change it."""
    record: ServiceRecord
    pods: Mapping[str, Sequence[PodRecord]]
    """Those that it owns or adopts, by microservice. Some may have left the spec."""
    deployments: Mapping[tuple[str, int], WorkloadRecord]
    """Those that it owns, by microservice and index."""
    plan: Plan
    spec: ReliableServiceSpec
    """With just the microservices of `model`."""
    model: Service
    templates: Mapping[str, PodTemplate]
    """As they will be admitted."""
    workloads: Mapping[str, WorkloadRecord]
    """Those that it adopts, by microservice."""
    behind: Mapping[str, Sequence[PodRecord]]
    """For each serviceRef, the pods that its Service selects."""
    gaps: Sequence[Gap]
    endpoints: Mapping[str, Endpoints]

    @property
    def meta(self) -> Meta:
        return self.record.meta

    @property
    def all_pods(self) -> list[PodRecord]:
        return [pod for pods in self.pods.values() for pod in pods]

    @property
    def volumes(self) -> Volumes:
        return self.scheduler.volumes(self.meta.namespace)

    @property
    def owned(self) -> list[str]:
        return [name for name, each in self.spec.by_name.items() if each.template is not None]

    @property
    def sets_locality(self) -> bool:
        return self.spec.traffic.locality != "Any" and not self.spec.observe_only

    def microservice(self, name: str) -> Microservice:
        return self.model.microservices[self.spec.position[name]]

    def is_tied(self, name: str) -> bool:
        """Its volumes cannot be in two places at once, so its healthy pods are never moved."""
        own_claims = name in self.workloads and self.workloads[name].claim_templates
        return bool(own_claims or self.volumes.exclusive(self.templates[name].spec))

    def staying(self, name: str, index: int | None = None) -> list[PodRecord]:
        """The pods of a microservice, or of one instance, that are not on their way out."""
        pods = self.behind[name] if name in self.behind else self.pods.get(name, ())
        return [pod for pod in pods if not pod.terminating and index in (None, pod.instance)]

    def is_ready(self, pod: PodRecord) -> bool:
        return self.graph.nodes.is_serving(pod)

    def is_whole(self, name: str) -> bool:
        """An adopted workload has exactly its replicas, all ready and of one revision."""
        pods = self.staying(name)
        same = len({pod.template_hash for pod in pods}) <= 1
        return same and sum(map(self.is_ready, pods)) == len(pods) == self.workloads[name].replicas

    def serving(self, name: str) -> int | None:
        """The one instance that a microservice's Service selects. None if it selects all, or there is no Service."""
        service = self.snapshot.services.get((self.meta.namespace, name))
        return service.selected_instance if service and owner_uid(service.meta) == self.meta.uid else None

    def network(self, plus: Iterable[PodRecord] = (), minus: Iterable[PodRecord] = ()) -> Network:
        """A copy of `others`, with the load of some pods added and of some taken away."""
        network = self.others.copy()
        _charge(network, _load_of(self.graph, plus))
        _charge(network, _load_of(self.graph, minus), -1)
        return network

    def router(self, network: Network) -> Router:
        return Router(network, self.model, paths_per_route(self.spec.algorithm, self.spec.refine))

    def placement(self, plan: Plan) -> NumberedPlacement:
        return restore(self.graph.topology, self.router(self.network() if plan.routes_omitted else self.others), plan)

    def reserved(self, plan: Plan) -> tuple[Network, NumberedPlacement]:
        """A copy of `others` with a plan on it."""
        network, numbered = self.network(), self.placement(plan)
        network.reserve(numbered.placement)
        return network, numbered

    def has_room_for(self, plan: Plan) -> bool:
        """Whether what a plan adds to the stored one fits beside everybody else."""
        network, numbered = self.reserved(plan)
        stored = {(each.microservice, each.node) for each in self.plan.instances}
        new = [
            (m, v)
            for m, _, v in numbered.placement.instances()
            if (self.model.name_of(m), network.topology.names[v]) not in stored
        ]
        router, routes = self.router(network), numbered.placement.routes.items()
        booked = [(pair, route) for pair, route in routes if self.model.calls[pair[0]].bandwidth]
        return not any(network.is_overcommitted(v, self.model.microservices[m]) for m, v in new) and all(
            router.has_room(route, 0, numbered.placement.standby_end(pair) is not None) for pair, route in booked
        )

    def occupied(self) -> tuple[Network, list[Load]]:
        """A copy with its plan, and with what its pods take beyond that. One that only observes has no claim."""
        network, numbered = self.reserved(Plan() if self.spec.observe_only else self.plan)
        places = Counter((self.model.name_of(m), node) for m, _, node in numbered.placement.instances())
        planned = {microservice.name: microservice for microservice in self.model.microservices}
        extra: list[Load] = []
        for name, pods in self.pods.items():
            for node, cpu, resources in _load_of(self.graph, pods):
                places[name, node] -= 1
                if places[name, node] < 0 or planned[name].standing is not None:
                    extra.append((node, cpu, resources))
                elif (cpu, resources) != (planned[name].cpu, planned[name].resources):
                    beyond = {r: max(0, n - planned[name].resources.get(r, 0)) for r, n in resources.items()}
                    extra.append((node, max(0, cpu - planned[name].cpu), beyond))
        _charge(network, extra)
        return network, extra


class ClusterState:
    def __init__(
        self, snapshot: Snapshot, graph: Graph | None = None, reserve: bool = True, policy: Policy | None = None
    ) -> None:
        """`graph` saves building it again. Without `reserve`, the ReliableServices' plans and pods are left out."""
        self.snapshot = snapshot
        self.graph = graph = graph or Graph(snapshot.nodes.values(), snapshot.network)
        self.network = Network(graph.topology)
        self.problems: dict[Key, UnresolvedError] = {}
        self._services: dict[Key, ServiceState] = {}
        self._extra: dict[Key, list[Load]] = {}

        scheduler, owners = Scheduler(graph.nodes, snapshot), Ownership(snapshot)
        translator, strangers = Translator(graph, snapshot, scheduler, policy or Policy()), list(owners.strangers)
        for key, record in owners.records.items():
            pods, deployments = owners.pods[key], owners.deployments[record.meta.uid]
            try:
                translation = translator.translate(key, owners.checked_spec(record), pods)
            except UnresolvedError as error:
                self.problems[key] = error
                strangers += [pod for each in pods.values() for pod in each]
                continue
            parts = (record, pods, deployments, Plan.of(record.status), *translation)
            self._services[key] = ServiceState(snapshot, graph, scheduler, self.network, *parts)
        for resource in {r for s in self._services.values() for m in s.model.microservices for r in m.resources}:
            if resource.startswith(HOST_PORT):
                self.network.free(resource)[graph.topology.is_node] = 1
        _charge(self.network, _totals(_load_of(graph, strangers)))
        for key in sorted(self.keys, key=lambda key: bool(self._services[key].plan.routes_omitted)) if reserve else ():
            self.network, self._extra[key] = self.service(key).occupied()

    @property
    def keys(self) -> list[Key]:
        """Of the services that can be planned for, in order."""
        return list(self._services)

    @property
    def claimed_services(self) -> set[Key]:
        """The Services whose trafficDistribution some ReliableService decides."""
        return {
            (key[0], each.meta.name)
            for key, service in self._services.items()
            if service.sets_locality
            for endpoints in service.endpoints.values()
            for each in endpoints.settable
        }

    @property
    def mostly_dead(self) -> bool:
        """Most nodes failing at once is more likely our view of them failing, and no time to move pods."""
        nodes = self.graph.nodes.values()
        return len(nodes) >= _FEWEST_NODES_TO_JUDGE and sum(not node.ready for node in nodes) * 2 > len(nodes)

    def service(self, key: Key) -> ServiceState:
        others = self.network
        if key in self._extra:
            others = others.copy()
            others.release(others.placements[self._services[key].model.name])
            _charge(others, self._extra[key], -1)
        return replace(self._services[key], others=others)

    def with_plan(self, key: Key, plan: Plan, alone: bool = False) -> Self:
        """The state in which the next service is planned. With `alone`, just the plan counts, and not its pods."""
        service, state = replace(self.service(key), plan=plan), copy.copy(self)
        state.network, extra = (service.reserved(plan)[0], []) if alone else service.occupied()
        state._services = self._services | {key: replace(self._services[key], plan=plan)}
        state._extra = self._extra | {key: extra}
        return state


def _load_of(graph: Graph, pods: Iterable[PodRecord]) -> list[Load]:
    return [
        (v, pod.cpu, pod.resources) for pod in pods if (v := graph.vertex_of(pod.node or pod.nominated)) is not None
    ]


def _charge(network: Network, load: Iterable[Load], sign: int = 1) -> None:
    for node, cpu, resources in load:
        network.charge(node, cpu, resources, sign)


def _totals(load: Iterable[Load]) -> list[Load]:
    cpus: defaultdict[int, int] = defaultdict(int)
    others: defaultdict[int, defaultdict[str, int]] = defaultdict(lambda: defaultdict(int))
    for node, cpu, resources in load:
        cpus[node] += cpu
        total = others[node]
        for resource, amount in resources.items():
            total[resource] += amount
    return [(node, cpu, others[node]) for node, cpu in cpus.items()]

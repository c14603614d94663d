"""One snapshot of the cluster as a model Network, with every service's plan reserved on it.

Nothing is carried over from one round to the next: load and the bandwidth ledger are rebuilt from pods and
from status. That is why a restart loses nothing.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from reliplace.manifests import names, objects, plans
from reliplace.manifests.api import ReliableServiceSpec
from reliplace.manifests.cluster import Cluster
from reliplace.manifests.core import HOST_PORT, Key, Meta, PodTemplate
from reliplace.manifests.plans import Labelled
from reliplace.manifests.pods import PodRecord, instance_of
from reliplace.manifests.records import ServiceRecord, WorkloadRecord, adoptions, owner_uid
from reliplace.manifests.scheduling import Scheduler
from reliplace.manifests.snapshot import Snapshot
from reliplace.manifests.status import Instance, RouteStatus, Unpinned
from reliplace.manifests.translate import Translator, UnresolvedError
from reliplace.model.network import Network
from reliplace.model.service import Service
from reliplace.placement.algorithms import paths_per_route
from reliplace.placement.routing import Router

Load = tuple[int, int, Mapping[str, int]]
"""A node, CPU, and the other resources."""

_Adopters = Mapping[tuple[str, str, str], tuple[Key, str]]

_FEWEST_NODES_TO_JUDGE = 3


@dataclass(frozen=True)
class Plan:
    instances: list[Instance] = field(default_factory=list)
    routes: list[RouteStatus] = field(default_factory=list)
    unpinned: list[Unpinned] = field(default_factory=list)
    routes_omitted: int | None = None


@dataclass
class Tenant:
    """A ReliableService whose spec makes sense on this cluster, with what runs for it."""

    record: ServiceRecord
    spec: ReliableServiceSpec
    service: Service
    templates: Mapping[str, PodTemplate]
    pods: Mapping[str, Sequence[PodRecord]]
    """By microservice. Some may have left the spec."""
    deployments: Mapping[tuple[str, int], WorkloadRecord]
    """Those that it owns, by microservice and index."""
    plan: Plan
    tied: frozenset[str]
    """Microservices whose volumes cannot be in two places at once, so that their healthy pods are never moved."""
    workloads: Mapping[str, WorkloadRecord]
    """Those that it adopts, by microservice."""

    @property
    def meta(self) -> Meta:
        return self.record.meta


class World:
    def __init__(self, snapshot: Snapshot, cluster: Cluster | None = None) -> None:
        """`cluster` may be passed to save building it again, if it has the snapshot's nodes and network."""
        self.snapshot = snapshot
        self.cluster = cluster or Cluster(snapshot.nodes.values(), snapshot.network)
        self.topology = self.cluster.topology
        self.network = Network(self.topology)
        self.tenants: dict[Key, Tenant] = {}
        self.problems: dict[Key, UnresolvedError] = {}
        self._extra_load: dict[Key, list[Load]] = {}

        self.scheduler = Scheduler(self.cluster, snapshot)
        translator = Translator(self.cluster, snapshot, self.scheduler)
        records = {key: r for key, r in sorted(snapshot.reliable_services.items()) if not r.meta.deletion_timestamp}
        adopters = adoptions(records.values())
        pods, strangers = _sort_pods(snapshot, records, adopters)
        deployments = _owned_deployments(snapshot)
        for key, record in records.items():
            own = [pod for each in pods[key].values() for pod in each]
            try:
                if (spec := record.spec) is None:
                    raise UnresolvedError("InvalidSpec", record.problem)
                _check_claims(record, spec, adopters)
                templates = translator.templates(key, spec, pods[key])
                service = translator.service(key, spec, templates, own)
            except UnresolvedError as error:
                self.problems[key] = error
                strangers += own
                continue
            status, workloads = record.status, translator.workloads(key[0], spec)
            plan = Plan(status.instances, status.routes, status.unpinned, status.routes_omitted)
            volumes = self.scheduler.volumes(key[0])
            tied = {name for name, template in templates.items() if volumes.exclusive(template.spec)}
            tied |= {name for name, workload in workloads.items() if workload.claim_templates}
            self.tenants[key] = Tenant(
                record,
                spec,
                service,
                templates,
                pods[key],
                deployments[record.meta.uid],
                plan,
                frozenset(tied),
                workloads,
            )
        self._open_host_ports()
        self._charge(_totals(self.load_of(strangers)))
        for tenant in sorted(self.tenants.values(), key=lambda tenant: bool(tenant.plan.routes_omitted)):
            self.install(tenant)

    @property
    def mostly_dead(self) -> bool:
        """Most nodes failing at once is more likely our view of them failing, and no time to move pods."""
        nodes = self.cluster.nodes.values()
        return len(nodes) >= _FEWEST_NODES_TO_JUDGE and sum(not node.ready for node in nodes) * 2 > len(nodes)

    def vertex_of(self, node: str) -> int | None:
        return self.topology.index[node] if node in self.cluster.nodes else None

    def is_ready(self, pod: PodRecord) -> bool:
        node = self.cluster.nodes.get(pod.node)
        return pod.ready and not pod.terminating and node is not None and node.ready

    def router(self, tenant: Tenant) -> Router:
        return Router(self.network, tenant.service, paths_per_route(tenant.spec.algorithm, tenant.spec.refine))

    def restore(self, tenant: Tenant, plan: Plan) -> Labelled:
        router = self.router(tenant)
        labelled = plans.restore(
            self.topology, tenant.service, plan.instances, plan.routes, lambda c, a, b: router.route(c, a, b, None)
        )
        if plan.routes_omitted:
            router.fill_in(labelled.placement)
        return labelled

    def install(self, tenant: Tenant) -> None:
        """Reserve a tenant's plan, and what its pods take beyond it. One that only observes has no claim."""
        placement = self.restore(tenant, Plan() if tenant.spec.observe_only else tenant.plan).placement
        self.network.reserve(placement)
        seats = Counter((tenant.service.name_of(m), node) for m, _, node in placement.instances())
        planned = {microservice.name: microservice for microservice in tenant.service.microservices}
        extra: list[Load] = []
        for name, pods in tenant.pods.items():
            for node, cpu, resources in self.load_of(pods):
                seats[name, node] -= 1
                if seats[name, node] < 0:
                    extra.append((node, cpu, resources))
                elif (cpu, resources) != (planned[name].cpu, planned[name].resources):
                    beyond = {r: max(0, n - planned[name].resources.get(r, 0)) for r, n in resources.items()}
                    extra.append((node, max(0, cpu - planned[name].cpu), beyond))
        self._extra_load[tenant.record.key] = extra
        self._charge(extra)

    def lift(self, tenant: Tenant) -> None:
        """Undo `install`: the network is then as it would be without this tenant or its pods."""
        self.network.release(self.network.placements[tenant.service.name])
        self._charge(self._extra_load.pop(tenant.record.key), -1)

    @contextmanager
    def planned(self, tenant: Tenant, plan: Plan) -> Iterator[Labelled]:
        """A lifted tenant's plan, reserved for the length of the block."""
        labelled = self.restore(tenant, plan)
        self.network.reserve(labelled.placement)
        try:
            yield labelled
        finally:
            self.network.release(labelled.placement)

    @contextmanager
    def occupied_by(self, pods: Iterable[PodRecord], sign: int = 1) -> Iterator[None]:
        """A lifted tenant's pods, counted for the length of the block."""
        load = self.load_of(pods)
        self._charge(load, sign)
        try:
            yield
        finally:
            self._charge(load, -sign)

    def load_of(self, pods: Iterable[PodRecord]) -> list[Load]:
        index, nodes = self.topology.index, self.cluster.nodes
        return [(index[v], pod.cpu, pod.resources) for pod in pods if (v := pod.node or pod.nominated) in nodes]

    def _charge(self, load: Iterable[Load], sign: int = 1) -> None:
        for node, cpu, resources in load:
            self.network.charge(node, cpu, resources, sign)

    def _open_host_ports(self) -> None:
        wanted = {r for t in self.tenants.values() for m in t.service.microservices for r in m.resources}
        for resource in wanted:
            if resource.startswith(HOST_PORT):
                self.network.free(resource)[self.topology.is_node] = 1


def _totals(load: Iterable[Load]) -> list[Load]:
    cpus: defaultdict[int, int] = defaultdict(int)
    others: defaultdict[int, defaultdict[str, int]] = defaultdict(lambda: defaultdict(int))
    for node, cpu, resources in load:
        cpus[node] += cpu
        total = others[node]
        for resource, amount in resources.items():
            total[resource] += amount
    return [(node, cpu, others[node]) for node, cpu in cpus.items()]


def _sort_pods(
    snapshot: Snapshot, records: Mapping[Key, ServiceRecord], adopters: _Adopters
) -> tuple[dict[Key, dict[str, list[PodRecord]]], list[PodRecord]]:
    """Each service's pods by microservice, and everybody else's."""
    pods: dict[Key, dict[str, list[PodRecord]]] = {key: {} for key in records}
    strangers = []
    for pod in snapshot.pods.values():
        if pod.finished:
            continue
        if (owner := _owner_of(pod) or _adopter_of(pod, snapshot, adopters)) and owner[0] in pods:
            pods[owner[0]].setdefault(owner[1], []).append(pod)
        else:
            strangers.append(pod)
    for by_microservice in pods.values():
        for each in by_microservice.values():
            each.sort(key=lambda pod: (pod.terminating, not pod.ready, pod.name))
    return pods, strangers


def _owner_of(pod: PodRecord) -> tuple[Key, str] | None:
    if names.SERVICE not in pod.labels or (index := pod.instance) is None:
        return None
    service, microservice = pod.labels[names.SERVICE], pod.labels.get(names.MICROSERVICE, "")
    if pod.workload not in (None, ("Deployment", objects.deployment_name(service, microservice, index))):
        return None
    return (pod.namespace, service), microservice


def _adopter_of(pod: PodRecord, snapshot: Snapshot, adopters: _Adopters) -> tuple[Key, str] | None:
    if pod.workload and pod.workload[0] != "ReplicaSet":
        return adopters.get((pod.namespace, *pod.workload))
    if pod.uid and not pod.workload:
        return None
    for ref, adopter in adopters.items():  # A pod written by hand belongs to the workload that selects it.
        workload = snapshot.workload(*ref) if ref[0] == pod.namespace else None
        if workload and workload.selector and workload.selector.matches(pod.labels):
            return adopter
    return None


def _check_claims(record: ServiceRecord, spec: ReliableServiceSpec, adopters: _Adopters) -> None:
    for microservice in spec.microservices:
        if (ref := microservice.workload_ref) and (
            key := adopters[record.meta.namespace, ref.kind, ref.name][0]
        ) != record.key:
            raise UnresolvedError("WorkloadTaken", f"{ref.kind} {ref.name} already belongs to ReliableService {key[1]}")


def _owned_deployments(snapshot: Snapshot) -> defaultdict[str, dict[tuple[str, int], WorkloadRecord]]:
    """By owner's uid. They are known by their selectors, which nobody can edit."""
    owned: defaultdict[str, dict[tuple[str, int], WorkloadRecord]] = defaultdict(dict)
    for deployment in snapshot.deployments.values():
        if (uid := owner_uid(deployment.meta)) and deployment.selector:
            labels = deployment.selector.match_labels
            if (index := instance_of(labels)) is not None:
                owned[uid][labels.get(names.MICROSERVICE, ""), index] = deployment
    return owned

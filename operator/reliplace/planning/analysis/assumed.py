"""Pods for manifests that come without any, such as `helm template` prints, and nodes where there are none either."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

from reliplace.api import names
from reliplace.api.kubernetes import Key, PodTemplate
from reliplace.cluster.nodes import NodeRecord, read_node
from reliplace.cluster.pods import PodRecord, read_pod
from reliplace.cluster.records import read_service
from reliplace.cluster.snapshot import Snapshot
from reliplace.placement import UnplaceableError
from reliplace.planning.analysis.offline import without_plans
from reliplace.planning.findings.scenario import Scenario
from reliplace.planning.placing import fresh_plan
from reliplace.planning.state import ClusterState

NODES = "3 zones of 4 identical nodes, since the input has none"
PODS = (
    "each workload's replicas on different zones and nodes, as kube-scheduler's defaults prefer, and a "
    "ReliableService's own as planned, since the input has no pods"
)
_SIZE = {"cpu": 16_000, "memory": 64 * 2**30, "pods": 110}


def with_assumed_pods(snapshot: Snapshot, namespaces: Collection[str]) -> Snapshot:
    snapshot = replace(snapshot, assumed=frozenset(namespaces), nodes=snapshot.nodes or _nodes(snapshot))
    for made in (_scheduled, _planned):
        snapshot = replace(snapshot, pods={**snapshot.pods, **{pod.key: pod for pod in made(snapshot)}})
    return snapshot


def _nodes(snapshot: Snapshot) -> Mapping[Key, NodeRecord]:
    """With every label that a pod selects, and at least room for four of the largest."""
    pods = [each.template.spec for each in (*snapshot.deployments.values(), *snapshot.stateful_sets.values())]
    pods += [m.pod.spec for each in snapshot.reliable_services.values() if each.spec for m in each.spec.microservices]
    size, labels = dict(_SIZE), {"kubernetes.io/os": "linux", "kubernetes.io/arch": "amd64"}
    for pod in pods:
        size |= {name: max(size.get(name, 0), 4 * amount) for name, amount in pod.demand.items()}
        labels |= pod.node_selector
    nodes = [
        read_node(
            {"metadata": {"name": name, "labels": labels | {names.HOSTNAME: name, names.ZONE: f"assumed-{zone}"}}}
        )
        for zone in "abc"
        for name in (f"assumed-{zone}{i}" for i in range(1, 5))
    ]
    return {("", each.name): replace(each, allocatable=size, warnings=()) for each in nodes}


def _scheduled(snapshot: Snapshot) -> Iterator[PodRecord]:
    """Each namespace's workloads are read as one service, so that the scheduler's rules apply to them."""
    refs: dict[str, list[dict[str, str]]] = {}
    for kind, found in (("Deployment", snapshot.deployments), ("StatefulSet", snapshot.stateful_sets)):
        for space, name in sorted(key for key in found if key[0] in snapshot.assumed):
            refs.setdefault(space, []).append({"kind": kind, "name": name})
    bodies = (
        {
            "apiVersion": names.API_VERSION,
            "metadata": {"name": "all", "namespace": space},
            "spec": {"microservices": [{"name": f"w{i:03}", "workloadRef": ref} for i, ref in enumerate(own)]},
        }
        for space, own in refs.items()
    )
    state = ClusterState(replace(snapshot, reliable_services={each.key: each for each in map(read_service, bodies)}))
    network = state.network
    for service in map(state.service, state.keys):
        scenario = Scenario(service, network, [()] * (len(service.workloads) + 1), ())
        for (name, m), ref in zip(service.spec.position.items(), refs[service.meta.namespace], strict=True):
            scenario = scenario.scheduled(m, service.workloads[name].replicas, overfill=True)
            for i, v in enumerate(scenario.hosts[m]):
                key, node = (service.meta.namespace, f"{ref['name']}-{ref['kind']}-{i}"), network.topology.names[v]
                yield replace(_pod(key, service.templates[name], node), workload=(ref["kind"], ref["name"]))
        network = scenario.network


def _planned(snapshot: Snapshot) -> Iterator[PodRecord]:
    state = ClusterState(without_plans(snapshot))
    for service in (state.service(key) for key in state.keys if key[0] in snapshot.assumed):
        with suppress(UnplaceableError):
            for each in fresh_plan(service).instances if service.owned else ():
                if each.microservice in service.owned:
                    ends = service.meta.name, each.microservice, each.index
                    template = service.templates[each.microservice].with_labels(names.selector(*ends))
                    yield _pod((service.meta.namespace, names.deployment_name(*ends)), template, each.node)


def _pod(key: Key, template: PodTemplate, node: str) -> PodRecord:
    metadata, demand = (
        {"namespace": key[0], "name": key[1], "labels": template.metadata.labels},
        dict(template.spec.demand),
    )
    pod = read_pod({"metadata": metadata, "spec": {"nodeName": node}})
    return replace(pod, spec=template.spec, cpu=demand.pop("cpu", 0), resources=demand)

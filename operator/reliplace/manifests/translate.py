"""A ReliableService's spec as a model Service, on one cluster with its present pods."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from reliplace.manifests import limits, names
from reliplace.manifests.api import CallSpec, Entry, MicroserviceSpec, ReliableServiceSpec
from reliplace.manifests.cluster import Cluster, Eligibility
from reliplace.manifests.core import PodTemplate, has_labels
from reliplace.manifests.errors import quoted, suggestion
from reliplace.manifests.records import Key, PodRecord
from reliplace.manifests.snapshot import Snapshot
from reliplace.model.service import ENTRY, LOAD_BALANCER, Call, Microservice, Separation, Service

_CALL_RELIABILITY = 0.99999


class UnresolvedError(Exception):
    """The spec names something that the cluster does not have, or not yet."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Translator:
    def __init__(self, cluster: Cluster, snapshot: Snapshot) -> None:
        self._cluster = cluster
        self._snapshot = snapshot
        self._bound = [pod for pod in snapshot.pods.values() if pod.node in cluster.nodes and not pod.finished]
        self._repelling = [pod for pod in self._bound if pod.repels]

    def templates(self, key: Key, spec: ReliableServiceSpec) -> dict[str, PodTemplate]:
        """Each microservice's pod template, whether its own or its workload's."""
        templates = {}
        for name, microservice in spec.by_name.items():
            if (ref := microservice.workload_ref) is None:
                templates[name] = microservice.pod.with_labels({names.SERVICE: key[1], names.MICROSERVICE: name})
            elif workload := self._snapshot.workload(key[0], ref.kind, ref.name):
                if workload.raw_template is not None:
                    raise UnresolvedError("WorkloadTaken", f"{ref.kind} {ref.name} is owned by a ReliableService")
                templates[name] = workload.template
            else:
                raise UnresolvedError(
                    "WorkloadNotFound", f"microservice {name}: no {ref.kind} {quoted(ref.name)} in namespace {key[0]}"
                )
        return templates

    def service(
        self, key: Key, spec: ReliableServiceSpec, templates: Mapping[str, PodTemplate], own_pods: Sequence[PodRecord]
    ) -> Service:
        own = {(pod.namespace, pod.name) for pod in own_pods}
        entry_nodes = self._entry_nodes(spec.entry)
        position = {name: m for m, name in enumerate(spec.by_name)}
        from_entry = 1.0 if entry_nodes == (LOAD_BALANCER,) else _CALL_RELIABILITY
        calls = [_call(ENTRY, position[c.to], c, from_entry) for c in spec.entry.calls or _default_entry_calls(spec)]
        for name, microservice in spec.by_name.items():
            # An instance that calls itself needs no route and nothing that it does not have.
            calls += [
                _call(position[name], position[c.to], c, _CALL_RELIABILITY) for c in microservice.calls if c.to != name
            ]
        return Service(
            name="/".join(key),
            microservices=[self._microservice(key[0], each, templates, own) for each in spec.by_name.values()],
            calls=sorted(calls, key=lambda call: (call.caller, call.callee)),
            entry_nodes=entry_nodes,
            backup_budget=spec.backups.budget,
            shared_backup_paths=spec.backups.mode == "Standby",
            separations=self._separations(key[0], list(templates.values())),
        )

    def eligibility(self, namespace: str, template: PodTemplate) -> Eligibility:
        """By the nodes' own state and the pod's volumes."""
        snapshot = self._snapshot
        volumes = [snapshot.volumes.get(("", snapshot.claims.get((namespace, c), ""))) for c in template.spec.claims]
        return self._cluster.eligibility(template.spec, [volume for volume in volumes if volume is not None])

    def _microservice(
        self, namespace: str, spec: MicroserviceSpec, templates: Mapping[str, PodTemplate], own: set[Key]
    ) -> Microservice:
        template = templates[spec.name]
        eligibility = self.eligibility(namespace, template)
        for term in template.spec.affinity.pod_anti_affinity.required:
            rivals = [
                pod
                for pod in self._bound
                if term.selects(namespace, pod.namespace, pod.labels) and (pod.namespace, pod.name) not in own
            ]
            eligibility = eligibility.restricted(~self._beside(rivals, term.topology_key), "pod anti-affinity")
        for pod in self._repelling:
            for term in pod.repels if (pod.namespace, pod.name) not in own else ():
                if term.selects(pod.namespace, namespace, template.metadata.labels):
                    eligibility = eligibility.restricted(~self._beside([pod], term.topology_key), "pod anti-affinity")
        for term in template.spec.affinity.pod_affinity.required:
            friends = [pod for pod in self._bound if term.selects(namespace, pod.namespace, pod.labels)]
            to_sibling = any(term.selects(namespace, namespace, t.metadata.labels) for t in templates.values())
            if friends or not to_sibling:  # Affinity to a sibling applies once that sibling runs.
                eligibility = eligibility.restricted(self._beside(friends, term.topology_key), "pod affinity")
        ref = spec.workload_ref
        workload = self._snapshot.workload(namespace, ref.kind, ref.name) if ref else None
        demand = template.spec.demand()
        return Microservice(
            name=spec.name,
            cpu=demand.pop("cpu", 0),
            reliability=spec.reliability,
            processing_time=spec.processing_time,
            resources=demand,
            allowed=eligibility.allowed,
            refusals=eligibility.refusals,
            replicas=max(1, workload.replicas) if workload else None,
            always_active=workload is not None,
        )

    def _beside(self, pods: Sequence[PodRecord], label: str) -> NDArray[np.bool_]:
        groups = self._cluster.groups(label)
        taken = groups[[self._cluster.topology.index[pod.node] for pod in pods]]
        return np.isin(groups, taken[taken >= 0])

    def _separations(self, namespace: str, templates: Sequence[PodTemplate]) -> list[Separation]:
        if not any(template.spec.affinity.pod_anti_affinity.required for template in templates):
            return []
        return [
            Separation(first, second, self._cluster.groups(term.topology_key))
            for first, second in combinations_with_replacement(range(len(templates)), 2)
            for a, b in sorted({(first, second), (second, first)})
            for term in templates[a].spec.affinity.pod_anti_affinity.required
            if term.selects(namespace, namespace, templates[b].metadata.labels)
        ]

    def _entry_nodes(self, entry: Entry) -> tuple[int, ...]:
        nodes, topology = self._cluster.nodes, self._cluster.topology
        if entry.nodes:
            chosen = [name for name in entry.nodes if name in nodes]
            if not chosen:
                fix = suggestion(entry.nodes[0], nodes)
                raise UnresolvedError("NoEntryNode", f"spec.entry.nodes: no node {quoted(entry.nodes[0])}{fix}")
        elif entry.node_selector:
            chosen = [name for name, node in nodes.items() if has_labels(node.labels, entry.node_selector)]
            if not chosen:
                raise UnresolvedError("NoEntryNode", "spec.entry.nodeSelector matches no node")
        elif not (chosen := self._cluster.access_nodes):
            return (LOAD_BALANCER,)
        live = {topology.index[name] for name in chosen if nodes[name].ready}
        if not live:
            raise UnresolvedError("NoEntryNode", f"no entry node is ready: {', '.join(chosen[:5])}")
        turn: Counter[tuple[int, ...]] = Counter()
        rank = {}
        for node in sorted(live, key=lambda node: (topology.low_load_down[node], node)):
            turn[topology.domains[node]] += 1
            rank[node] = turn[topology.domains[node]]
        return tuple(sorted(sorted(rank, key=rank.__getitem__)[: limits.ENTRY_NODES_ROUTED]))


def _call(caller: int, callee: int, spec: CallSpec, default_reliability: float) -> Call:
    reliability = spec.reliability or default_reliability
    return Call(caller, callee, spec.bandwidth, spec.payload, spec.deadline, reliability, spec.optional)


def _default_entry_calls(spec: ReliableServiceSpec) -> list[CallSpec]:
    """One to each microservice that nobody calls, and to the first by name of a cycle that nobody calls."""
    callees = {call.to for each in spec.microservices for call in each.calls if call.to != each.name}
    roots = [name for name in spec.by_name if name not in callees]
    reached = set(roots)
    while more := {call.to for name in reached for call in spec.by_name[name].calls} - reached:
        reached |= more
    if len(reached) < len(spec.by_name):
        import networkx as nx  # Slow to import, and rarely needed.

        called_by: nx.DiGraph[str] = nx.DiGraph([(call.to, m.name) for m in spec.microservices for call in m.calls])
        roots += [min(cycle) for cycle in nx.attracting_components(called_by) if len(cycle) > 1]
    return [CallSpec(to=name) for name in roots]

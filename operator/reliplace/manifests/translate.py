"""A ReliableService's spec as a model Service, on one cluster with its present pods."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from reliplace.manifests import limits, names
from reliplace.manifests.admission import admitted
from reliplace.manifests.api import CallSpec, Entry, MicroserviceSpec, ReliableServiceSpec
from reliplace.manifests.cluster import Cluster, Eligibility
from reliplace.manifests.core import Key, PodTemplate, has_labels
from reliplace.manifests.errors import quoted, suggestion
from reliplace.manifests.pods import PodRecord
from reliplace.manifests.records import WorkloadRecord
from reliplace.manifests.scheduling import Scheduler
from reliplace.manifests.snapshot import Snapshot
from reliplace.model.service import ENTRY, LOAD_BALANCER, Call, Microservice, Service

_CALL_RELIABILITY = 0.99999


class UnresolvedError(Exception):
    """The spec names something that the cluster does not have, or not yet."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Translator:
    def __init__(self, cluster: Cluster, snapshot: Snapshot, scheduler: Scheduler) -> None:
        self._cluster = cluster
        self._snapshot = snapshot
        self._scheduler = scheduler

    def workloads(self, namespace: str, spec: ReliableServiceSpec) -> dict[str, WorkloadRecord]:
        """Those that it adopts, by microservice."""
        found = {}
        for name, microservice in spec.by_name.items():
            if ref := microservice.workload_ref:
                if (workload := self._snapshot.workload(namespace, ref.kind, ref.name)) is None:
                    missing = f"no {ref.kind} {quoted(ref.name)} in namespace {namespace}"
                    raise UnresolvedError("WorkloadNotFound", f"microservice {name}: {missing}")
                if workload.raw_spec is not None:
                    raise UnresolvedError("WorkloadTaken", f"{ref.kind} {ref.name} is owned by a ReliableService")
                found[name] = workload
        return found

    def templates(
        self, key: Key, spec: ReliableServiceSpec, pods: Mapping[str, Sequence[PodRecord]]
    ) -> dict[str, PodTemplate]:
        """Each microservice's pod template, whether its own or its workload's, as it will be admitted."""
        templates, workloads = {}, self.workloads(key[0], spec)
        for name, microservice in spec.by_name.items():
            examples = pods.get(name, [])
            if name in workloads:
                template = workloads[name].template
            else:
                template = microservice.pod.with_labels({names.SERVICE: key[1], names.MICROSERVICE: name})
                examples = [pod for pod in examples if pod.revision == microservice.revision]
                examples += filter(None, [self._snapshot.dry_runs.get((key, name))])
            templates[name] = admitted(self._snapshot, key[0], template, examples)
        return templates

    def service(
        self, key: Key, spec: ReliableServiceSpec, templates: Mapping[str, PodTemplate], own_pods: Sequence[PodRecord]
    ) -> Service:
        namespace, own = key[0], {pod.key for pod in own_pods}
        workloads, pods = self.workloads(namespace, spec), list(templates.values())
        entry_nodes = self._entry_nodes(spec.entry)
        position = {name: m for m, name in enumerate(spec.by_name)}
        from_entry = 1.0 if entry_nodes == (LOAD_BALANCER,) else _CALL_RELIABILITY
        calls = [_call(ENTRY, position[c.to], c, from_entry) for c in spec.entry.calls or _default_entry_calls(spec)]
        for name, microservice in spec.by_name.items():
            # An instance that calls itself needs no route and nothing that it does not have.
            calls += [
                _call(position[name], position[c.to], c, _CALL_RELIABILITY) for c in microservice.calls if c.to != name
            ]
        microservices = [
            self._microservice(each, workloads.get(name), pod, self._scheduler.eligibility(namespace, pod, pods, own))
            for (name, each), pod in zip(spec.by_name.items(), pods, strict=True)
        ]
        if (total := sum(each.replicas or 1 for each in microservices)) > limits.INSTANCES:
            microservices = [
                replace(each, replicas=each.replicas and max(1, each.replicas * limits.INSTANCES // total))
                for each in microservices
            ]
        rules = self._scheduler.rules(namespace, pods, [each.replicas or 1 for each in microservices], own)
        for name, workload in workloads.items():
            rules += self._scheduler.volumes(namespace).own_claim_rules(position[name], workload)
        return Service(
            name="/".join(key),
            microservices=microservices,
            calls=sorted(calls, key=lambda call: (call.caller, call.callee)),
            entry_nodes=entry_nodes,
            backup_budget=spec.backups.budget,
            shared_backup_paths=spec.backups.mode == "Standby",
            separations=self._scheduler.separations(namespace, pods),
            rules=rules,
        )

    def _microservice(
        self, spec: MicroserviceSpec, workload: WorkloadRecord | None, template: PodTemplate, eligibility: Eligibility
    ) -> Microservice:
        demand = dict(template.spec.demand)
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
            favoured=self._cluster.favoured(template.spec, eligibility.allowed),
        )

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

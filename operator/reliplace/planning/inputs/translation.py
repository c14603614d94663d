"""A ReliableService's spec as a model Service, on one cluster with its present pods."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from reliplace.api import limits, names
from reliplace.api.conditions import Reason
from reliplace.api.errors import quoted, suggestion
from reliplace.api.kubernetes import Key, PodTemplate, has_labels
from reliplace.api.service import CallSpec, Entry, MicroserviceSpec, ReliableServiceSpec, WorkloadRef
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import WorkloadRecord
from reliplace.cluster.scheduling.admission import admitted
from reliplace.cluster.scheduling.eligibility import Eligibility
from reliplace.cluster.scheduling.scheduler import Scheduler
from reliplace.cluster.snapshot import Snapshot
from reliplace.model.rules import Separation
from reliplace.model.service import ENTRY, LOAD_BALANCER, Call, Microservice, Service
from reliplace.planning.inputs.graph import Graph

_CALL_RELIABILITY = 0.99999


class UnresolvedError(Exception):
    """The spec names something that the cluster does not have, or not yet."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Translator:
    def __init__(self, graph: Graph, snapshot: Snapshot, scheduler: Scheduler) -> None:
        self._graph = graph
        self._snapshot = snapshot
        self._scheduler = scheduler

    def translate(
        self, key: Key, spec: ReliableServiceSpec, pods: Mapping[str, Sequence[PodRecord]]
    ) -> tuple[dict[str, WorkloadRecord], dict[str, PodTemplate], Service]:
        """By microservice, the workloads that it adopts and the pods as they will be admitted; and the model."""
        namespace, own = key[0], {pod.key for each in pods.values() for pod in each}
        workloads = {
            name: self._workload(namespace, name, each.workload_ref)
            for name, each in spec.by_name.items()
            if each.workload_ref
        }
        by_name = {
            name: self._template(key, each, workloads.get(name), pods.get(name, ()))
            for name, each in spec.by_name.items()
        }
        templates, scheduler, padded = list(by_name.values()), self._scheduler, self._graph.padded
        microservices = [
            self._microservice(each, workloads.get(name), pod, scheduler.eligibility(namespace, pod, templates, own))
            for (name, each), pod in zip(spec.by_name.items(), templates, strict=True)
        ]
        if (total := sum(each.replicas or 1 for each in microservices)) > limits.INSTANCES:
            microservices = [
                replace(each, replicas=each.replicas and max(1, each.replicas * limits.INSTANCES // total))
                for each in microservices
            ]
        rules = scheduler.rules(namespace, templates, [each.replicas or 1 for each in microservices], own)
        for name, workload in workloads.items():
            rules += scheduler.volumes(namespace).own_claim_rules(spec.position[name], workload)
        entry_nodes = self._entry_nodes(spec.entry)
        model = Service(
            name="/".join(key),
            microservices=microservices,
            calls=_calls(spec, 1.0 if entry_nodes == (LOAD_BALANCER,) else _CALL_RELIABILITY),
            entry_nodes=entry_nodes,
            backup_budget=spec.backups.budget,
            shared_backup_paths=spec.backups.mode == "Standby",
            separations=[
                Separation(a, b, padded(groups, -1)) for a, b, groups in scheduler.separations(namespace, templates)
            ],
            rules=[replace(rule, groups=padded(rule.groups, -1)) for rule in rules],
        )
        return workloads, by_name, model

    def _workload(self, namespace: str, name: str, ref: WorkloadRef) -> WorkloadRecord:
        if (workload := self._snapshot.workload(namespace, ref.kind, ref.name)) is None:
            message = f"microservice {name}: no {ref.kind} {quoted(ref.name)} in namespace {namespace}"
            raise UnresolvedError(Reason.WORKLOAD_NOT_FOUND, message)
        if workload.raw_spec is not None:
            raise UnresolvedError(Reason.WORKLOAD_TAKEN, f"{ref.kind} {ref.name} is owned by a ReliableService")
        return workload

    def _template(
        self, key: Key, spec: MicroserviceSpec, workload: WorkloadRecord | None, pods: Sequence[PodRecord]
    ) -> PodTemplate:
        if workload:
            return admitted(self._snapshot, key[0], workload.template, pods)
        examples = [pod for pod in pods if pod.revision == spec.revision]
        examples += filter(None, [self._snapshot.dry_runs.get((key, spec.name))])
        return admitted(self._snapshot, key[0], spec.pod.with_labels(names.selector(key[1], spec.name)), examples)

    def _microservice(
        self, spec: MicroserviceSpec, workload: WorkloadRecord | None, template: PodTemplate, eligibility: Eligibility
    ) -> Microservice:
        demand, favoured = dict(template.spec.demand), self._graph.nodes.favoured(template.spec, eligibility.allowed)
        return Microservice(
            name=spec.name,
            cpu=demand.pop("cpu", 0),
            reliability=spec.reliability,
            processing_time=spec.processing_time,
            resources=demand,
            allowed=self._graph.padded(eligibility.allowed),
            refusals=eligibility.refusals,
            replicas=max(1, workload.replicas) if workload else None,
            always_active=workload is not None,
            favoured=None if favoured is None else self._graph.padded(favoured),
        )

    def _entry_nodes(self, entry: Entry) -> tuple[int, ...]:
        nodes, topology = self._graph.nodes, self._graph.topology
        if entry.nodes:
            chosen = [name for name in entry.nodes if name in nodes]
            if not chosen:
                fix = suggestion(entry.nodes[0], nodes)
                raise UnresolvedError(Reason.NO_ENTRY_NODE, f"spec.entry.nodes: no node {quoted(entry.nodes[0])}{fix}")
        elif entry.node_selector:
            chosen = [name for name, node in nodes.items() if has_labels(node.labels, entry.node_selector)]
            if not chosen:
                raise UnresolvedError(Reason.NO_ENTRY_NODE, "spec.entry.nodeSelector matches no node")
        elif not (chosen := self._graph.access_nodes):
            return (LOAD_BALANCER,)
        live = {topology.index[name] for name in chosen if nodes[name].ready}
        if not live:
            raise UnresolvedError(Reason.NO_ENTRY_NODE, f"no entry node is ready: {', '.join(chosen[:5])}")
        turn: Counter[tuple[int, ...]] = Counter()
        rank = {}
        for node in sorted(live, key=lambda node: (topology.low_load_down[node], node)):
            turn[topology.domains[node]] += 1
            rank[node] = turn[topology.domains[node]]
        return tuple(sorted(sorted(rank, key=rank.__getitem__)[: limits.ENTRY_NODES_ROUTED]))


def _calls(spec: ReliableServiceSpec, from_entry: float) -> list[Call]:
    position = spec.position
    calls = [_call(ENTRY, position[c.to], c, from_entry) for c in spec.entry.calls or _default_entry_calls(spec)]
    for name, each in spec.by_name.items():
        # An instance that calls itself needs no route and nothing that it does not have.
        calls += [_call(position[name], position[c.to], c, _CALL_RELIABILITY) for c in each.calls if c.to != name]
    return sorted(calls, key=lambda call: (call.caller, call.callee))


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

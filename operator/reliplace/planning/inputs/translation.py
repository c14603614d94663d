"""A ReliableService's spec as a model Service, on one cluster with its present pods."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from reliplace.api import limits, names
from reliplace.api.conditions import Reason
from reliplace.api.errors import quoted, suggestion
from reliplace.api.kubernetes import Key, PodTemplate, has_labels
from reliplace.api.service import CallSpec, Entry, MicroserviceSpec, ReliableServiceSpec, WorkloadRef
from reliplace.api.status import Gap
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import WorkloadRecord
from reliplace.cluster.scheduling.admission import admitted
from reliplace.cluster.scheduling.eligibility import Eligibility
from reliplace.cluster.scheduling.scheduler import Scheduler
from reliplace.cluster.snapshot import Snapshot
from reliplace.model.rules import Separation
from reliplace.model.service import ENTRY, LOAD_BALANCER, Call, External, Microservice, Service
from reliplace.planning.inputs.dependencies import resolve
from reliplace.planning.inputs.endpoints import Endpoints, endpoints_of
from reliplace.planning.inputs.graph import Graph
from reliplace.planning.policy import Policy

_CALL_RELIABILITY = 0.99999


class UnresolvedError(Exception):
    """The spec names something that the cluster does not have, or not yet."""

    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.reason = reason


class Translation(NamedTuple):
    spec: ReliableServiceSpec
    model: Service
    templates: Mapping[str, PodTemplate]
    workloads: Mapping[str, WorkloadRecord]
    behind: Mapping[str, Sequence[PodRecord]]
    gaps: Sequence[Gap]
    endpoints: Mapping[str, Endpoints]


class Translator:
    def __init__(self, graph: Graph, snapshot: Snapshot, scheduler: Scheduler, policy: Policy) -> None:
        self._policy = policy
        self._graph = graph
        self._snapshot = snapshot
        self._scheduler = scheduler

    def translate(self, key: Key, spec: ReliableServiceSpec, pods: Mapping[str, Sequence[PodRecord]]) -> Translation:
        namespace, own = key[0], {pod.key for each in pods.values() for pod in each}
        found = resolve(self._snapshot, namespace, spec)
        if not (spec := found.spec).microservices:
            raise UnresolvedError(Reason.NOTHING_TO_PLACE, "; ".join(gap.message for gap in found.gaps))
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
            self._standing(each, found.behind[name])
            if each.service_ref
            else self._microservice(
                each, workloads.get(name), pod, scheduler.eligibility(namespace, pod, templates, own)
            )
            for (name, each), pod in zip(spec.by_name.items(), templates, strict=True)
        ]
        if (total := sum(each.due for each in microservices if each.standing is None)) > limits.INSTANCES:
            microservices = [
                _scaled(each, limits.INSTANCES / total) if each.name in workloads else each for each in microservices
            ]
        due = [each.due * (each.standing is None) for each in microservices]
        rules = scheduler.rules(namespace, templates, due, own)
        for name, workload in workloads.items():
            rules += scheduler.volumes(namespace).own_claim_rules(spec.position[name], workload)
        entry_nodes = self._entry_nodes(spec.entry)
        from_entry = 1.0 if entry_nodes == (LOAD_BALANCER,) else _CALL_RELIABILITY
        externals = [
            External(name, reliability, tuple(_call(spec, caller, e, call, from_entry) for caller, call in calls))
            for e, (name, (reliability, calls)) in enumerate(found.externals.items())
        ]
        record, usual = self._snapshot.reliable_services[key], self._snapshot.network.node_defaults.detection_time
        endpoints = {
            name: endpoints_of(self._snapshot, record, each, workloads.get(name), pods.get(name, ()))
            for name, each in spec.by_name.items()
        }
        homes = {name: [pod.node for pod in pods.get(name, ())] for name in spec.by_name}
        balancing = [
            endpoints[name].balancing(spec.traffic.locality, self._policy.detection(usual, each, record, homes[name]))
            for name, each in spec.by_name.items()
        ]
        model = Service(
            name="/".join(key),
            microservices=microservices,
            calls=_calls(spec, from_entry),
            entry_nodes=entry_nodes,
            backup_budget=spec.backups.budget,
            shared_backup_paths=spec.backups.mode == "Standby",
            separations=[
                Separation(a, b, padded(groups, -1)) for a, b, groups in scheduler.separations(namespace, templates)
            ],
            rules=[replace(rule, groups=padded(rule.groups, -1)) for rule in rules],
            externals=externals,
            zones=padded(self._graph.nodes.groups(names.ZONE), -1),
            balancing=balancing,
            target=spec.target,
        )
        return Translation(spec, model, by_name, workloads, found.behind, found.gaps, endpoints)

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
        if spec.service_ref:
            return PodTemplate()
        if workload:
            return admitted(self._snapshot, key[0], workload.template, pods)
        examples = [pod for pod in pods if pod.revision == spec.revision]
        examples += filter(None, [self._snapshot.dry_runs.get((key, spec.name))])
        return admitted(self._snapshot, key[0], spec.pod.with_labels(names.selector(key[1], spec.name)), examples)

    def _microservice(
        self, spec: MicroserviceSpec, workload: WorkloadRecord | None, template: PodTemplate, eligibility: Eligibility
    ) -> Microservice:
        if workload and not workload.replicas:
            return self._standing(spec, [])
        count = workload.replicas if workload else spec.replicas
        demand, favoured = dict(template.spec.demand), self._graph.nodes.favoured(template.spec, eligibility.allowed)
        return Microservice(
            name=spec.name,
            cpu=demand.pop("cpu", 0),
            reliability=spec.reliability,
            processing_time=spec.processing_time,
            resources=demand,
            allowed=self._graph.padded(eligibility.allowed),
            refusals=eligibility.refusals,
            replicas=count if workload or spec.min_available == "majority" else None,
            base_replicas=count,
            min_available=spec.needed_of(count),
            always_active=workload is not None or count > 1,
            favoured=None if favoured is None else self._graph.padded(favoured),
        )

    def _standing(self, spec: MicroserviceSpec, pods: Sequence[PodRecord]) -> Microservice:
        """A majority is of the members that there should be, of which some may have no pod just now."""
        owners = {
            (pod.namespace, *pod.workload)
            for pod in pods
            if pod.workload and pod.workload[0] in ("Deployment", "StatefulSet")
        }
        members = sum(each.replicas for owner in owners if (each := self._snapshot.workload(*owner)))
        ready = sorted(self._graph.topology.index[pod.node] for pod in pods if self._graph.nodes.is_serving(pod))
        return Microservice(
            name=spec.name,
            reliability=spec.reliability,
            processing_time=spec.processing_time,
            replicas=max(1, len(ready)),
            min_available=spec.needed_of(max(members, sum(not pod.terminating for pod in pods))),
            always_active=True,
            standing=tuple(ready),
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


def _scaled(microservice: Microservice, share: float) -> Microservice:
    count = max(1, int(microservice.due * share))
    return replace(
        microservice, replicas=count, base_replicas=count, min_available=math.ceil(microservice.min_available * share)
    )


def _calls(spec: ReliableServiceSpec, from_entry: float) -> list[Call]:
    """An instance that calls itself needs no route and nothing that it does not have."""
    made = [(None, spec.entry.calls), *((name, each.calls) for name, each in spec.by_name.items())]
    calls = [
        _call(spec, caller, spec.position[c.to], c, from_entry) for caller, own in made for c in own if c.to != caller
    ]
    return sorted(calls, key=lambda call: (call.caller, call.callee))


def _call(spec: ReliableServiceSpec, caller: str | None, callee: int, call: CallSpec, from_entry: float) -> Call:
    reliability = call.reliability or (_CALL_RELIABILITY if caller else from_entry)
    position = spec.position[caller] if caller else ENTRY
    return Call(position, callee, call.bandwidth, call.payload, call.deadline, reliability, call.optional, call.share)

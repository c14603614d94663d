"""Prometheus metrics. Gauges are made afresh for each scrape, so a series goes away with its object."""

import math
import threading
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple, get_args

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector
from prometheus_client import Counter as Total
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from reliplace.api.kubernetes import Key
from reliplace.api.status import FailureKind
from reliplace.cluster.records import ServiceRecord
from reliplace.planning.state import ClusterState
from reliplace.reconciliation.reconcile import Outcome

_SERVICE = ("namespace", "service")
_MICROSERVICE = (*_SERVICE, "microservice")
_PLACE = (*_SERVICE, "kind", "name")

GAUGES = {
    "service_failed_share": (_SERVICE, "Forecast long-run share of requests that fail, for the plan."),
    "service_observed_failed_share": (_SERVICE, "The same for the ready pods, behind their Services as they are."),
    "service_detection_seconds": (_SERVICE, "How long traffic goes on to a dead node."),
    "service_requests_hit": (_PLACE, "Share of requests that its death would fail until detection. The worst few."),
    "service_seconds_lost": (_PLACE, "Seconds' worth of requests that its death would cost. The worst few."),
    "microservice_busiest_instance": (_MICROSERVICE, "The plan's busiest instance's requests, over an even share."),
    "service_reliability": (_SERVICE, "Probability that the planned placement is up."),
    "service_model_reliability": (_SERVICE, "The paper's estimate, r_G, for the planned placement."),
    "service_observed_reliability": (_SERVICE, "Probability that the ready pods, where they are, stay up."),
    "service_target_reliability": (_SERVICE, "spec.target, if set."),
    "service_single_points_of_failure": ((*_SERVICE, "kind"), "Parts whose failure alone takes the plan down."),
    "service_backups_used": (_SERVICE, "Backups in the plan."),
    "service_backup_budget": (_SERVICE, "spec.backups.budget."),
    "service_unpinned_instances": (_SERVICE, "Instances that no node can be planned for."),
    "service_condition": ((*_SERVICE, "condition"), "1 if the condition is True, else 0."),
    "microservice_reliability": (_MICROSERVICE, "Probability that a planned instance is alive and reachable."),
    "microservice_ready_instances": (_MICROSERVICE, "Ready pods on ready nodes."),
    "node_reliability": (("node",), "Probability that the node is up at its load, its domains aside."),
    "link_bandwidth_booked_bits_per_second": (("link", "pool"), "Bandwidth booked, protected or shared."),
    "link_bandwidth_capacity_bits_per_second": (("link", "pool"), "The limit on that, where there is one."),
    "probe_nodes": (("state",), "Nodes that hold an instance: answering, dead, or blocked if probes tell nothing."),
    "probe_node_dead": (("node",), "1 while traffic is kept off the node on this replica's verdict."),
    "probe_marked_pods": ((), "Pods that are marked not ready on a verdict."),
    "input_warnings": ((), "Malformed node labels, annotations and links."),
    "leader": ((), "1 if this replica leads. Only the leader exports services, nodes and links."),
    "view_age_seconds": ((), "Time since the API server confirmed the oldest cache."),
}
COUNTERS = {
    "failovers": (_MICROSERVICE, "Times that a Service was switched away from a failed instance."),
    "moves": ((*_SERVICE, "cause"), "Instances moved, as a repair or as planned."),
}


class Sample(NamedTuple):
    name: str
    labels: tuple[str, ...]
    value: float


class Metrics(Collector):
    def __init__(self, leading: Callable[[], bool], view_age: Callable[[], float]) -> None:
        self._leading = leading
        self._view_age = view_age
        self._lock = threading.Lock()
        self._services: dict[Key, list[Sample]] = {}
        self._counts: dict[Key, Counter[tuple[str, str]]] = {}
        self._cluster: list[Sample] = []
        self._probes: list[Sample] = []
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)
        self.placement_seconds = Histogram(
            "reliplace_placement_duration_seconds",
            "Time to work out a new or changed plan.",
            buckets=(0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30),
            registry=self.registry,
        )
        self.errors = Total(
            "reliplace_reconcile_errors", "Reconciliations that failed, races aside.", registry=self.registry
        )
        self.verdicts = Total(
            "reliplace_probe_verdicts",
            "Verdicts given, withdrawn, and proven wrong.",
            ["outcome"],
            registry=self.registry,
        )
        for outcome in ("dead", "withdrawn", "wrong"):
            self.verdicts.labels(outcome)

    def set_probes(self, states: Mapping[str, str], marked: int) -> None:
        counts = Counter(states.values())
        self._probes = [
            *(Sample("probe_nodes", (state,), counts[state]) for state in ("answering", "dead", "blocked")),
            *(Sample("probe_node_dead", (node,), 1) for node, state in states.items() if state == "dead"),
            Sample("probe_marked_pods", (), marked),
        ]

    def set_service(self, record: ServiceRecord, outcome: Outcome, moves: Collection[str]) -> None:
        samples = list(_service_samples(record, outcome))
        with self._lock:
            self._services[record.key] = samples
            counts = self._counts.setdefault(record.key, Counter())
            # Counters start at zero, or `increase()` would miss the first event.
            names = record.spec.by_name if record.spec else ()
            zeroes = [("moves", "repair"), ("moves", "planned"), *(("failovers", name) for name in names)]
            if record.spec:
                counts = self._counts[record.key] = Counter({key: counts[key] for key in zeroes})
            counts.update(("moves", cause) for cause in moves)

    def count_failover(self, key: Key, microservice: str) -> None:
        with self._lock:
            self._counts.setdefault(key, Counter())["failovers", microservice] += 1

    def set_cluster(self, state: ClusterState) -> None:
        self._cluster = list(_cluster_samples(state))

    def retain(self, services: Collection[Key]) -> None:
        with self._lock:
            self._services = {key: samples for key, samples in self._services.items() if key in services}
            self._counts = {key: counts for key, counts in self._counts.items() if key in services}

    def collect(self) -> Iterator[Metric]:
        families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {}
        for table, family in ((GAUGES, GaugeMetricFamily), (COUNTERS, CounterMetricFamily)):
            families |= {
                name: family(f"reliplace_{name}", text, labels=labels) for name, (labels, text) in table.items()
            }
        samples = [
            Sample("leader", (), self._leading()),
            Sample("view_age_seconds", (), self._view_age()),
            *self._probes,
        ]
        if self._leading():
            with self._lock:
                samples += [*self._cluster, *(sample for each in self._services.values() for sample in each)]
                for key, counts in self._counts.items():
                    samples += [Sample(name, (*key, label), n) for (name, label), n in counts.items()]
        for sample in samples:
            families[sample.name].add_metric(sample.labels, sample.value)
        yield from families.values()


def _service_samples(record: ServiceRecord, outcome: Outcome) -> Iterator[Sample]:
    key, spec, status = record.key, record.spec, outcome.status
    for condition in status.conditions:
        yield Sample("service_condition", (*key, condition.type), condition.status == "True")
    if spec is None or outcome.observed is None or outcome.planned is None:
        return
    yield Sample("service_backups_used", key, status.backups_used)
    yield Sample("service_backup_budget", key, spec.backups.budget)
    yield Sample("service_unpinned_instances", key, len(status.unpinned))
    yield Sample("service_observed_reliability", key, outcome.observed.reliability.exact)
    if forecast := outcome.observed.forecast:
        yield Sample("service_observed_failed_share", key, forecast.failed_share)
        yield Sample("service_detection_seconds", key, forecast.detection_seconds)
    for each in outcome.observed.exposure:
        yield Sample("service_requests_hit", (*key, each.kind, each.name), each.requests_hit)
        yield Sample("service_seconds_lost", (*key, each.kind, each.name), each.seconds_lost)
    if spec.target is not None:
        yield Sample("service_target_reliability", key, spec.target)
    ready = Counter(instance.microservice for instance in outcome.observed.instances if instance.ready)
    for name in spec.by_name:
        yield Sample("microservice_ready_instances", (*key, name), ready[name])
    if status.reliability:
        yield Sample("service_reliability", key, status.reliability.exact)
        yield Sample("service_model_reliability", key, status.reliability.model)
        yield Sample("service_failed_share", key, outcome.planned.forecast.failed_share)
        for load in outcome.planned.load:
            yield Sample("microservice_busiest_instance", (*key, load.microservice), load.busiest)
        single = Counter(failure.kind for failure in status.single_points_of_failure)
        for kind in get_args(FailureKind):
            yield Sample("service_single_points_of_failure", (*key, kind), single[kind])
        for name, reliability in outcome.planned.microservices.items():
            yield Sample("microservice_reliability", (*key, name), reliability)


def _cluster_samples(state: ClusterState) -> Iterator[Sample]:
    network, topology = state.network, state.graph.topology
    yield Sample("input_warnings", (), len(state.graph.warnings))
    for v, node in topology.nodes.items():
        yield Sample("node_reliability", (node.name,), 1 - network.own_down[v])
    for pool, shared in (("protected", False), ("shared", True)):
        for e, (used, capacity) in enumerate(zip(*network.ledger(shared), strict=True)):
            if used:  # Idle links are left out: a large cluster has tens of thousands.
                yield Sample("link_bandwidth_booked_bits_per_second", (topology.link_name(e), pool), used)
                if capacity < math.inf:
                    yield Sample("link_bandwidth_capacity_bits_per_second", (topology.link_name(e), pool), capacity)

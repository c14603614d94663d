"""Findings about how many replicas there are, and where."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from reliplace.api import names, units
from reliplace.api.errors import Json
from reliplace.api.kubernetes import Meta
from reliplace.cluster.records import WorkloadRecord
from reliplace.model.service import ENTRY
from reliplace.planning.advice import why_fixed
from reliplace.planning.findings.rules import Remedy, Rule
from reliplace.planning.findings.scenario import Scenario


class Replicas:
    """Of one required microservice, as the scenario has them."""

    def __init__(self, scenario: Scenario, m: int) -> None:
        self._scenario, self._m, self._service = scenario, m, scenario.service
        self._each, self._nodes = scenario.service.model.microservices[m], scenario.hosts[m]
        self._spec = self._service.spec.by_name[self._each.name]
        self._workload = self._service.workloads.get(self._each.name)
        self._kind, self._subject = "ReliableService", self._service.meta
        self._fixed = f"add backups of {self._each.name}, or see why its plan is not followed"
        if self._workload and self._spec.workload_ref:
            self._kind, self._subject = self._spec.workload_ref.kind, self._workload.meta
            self._fixed = (
                why := why_fixed(self._service, self._each.name)
            ) and f"{why}, so replicate it in its own way"
        elif ref := self._spec.service_ref:
            key = (ref.namespace or self._service.meta.namespace, ref.name)
            known = self._service.snapshot.services.get(key)
            self._kind, self._subject = "Service", known.meta if known else Meta(namespace=key[0], name=key[1])
            self._fixed = "its pods are their owner's to change"

    def remedies(self) -> Iterator[Remedy]:
        """The most basic first. Each is for the replicas as they are."""
        name, count, least = self._each.name, len(self._nodes), self._each.min_available
        if count < (due := max(least, self._each.due)):
            cause = "it is scaled to zero" if self._workload and not self._workload.replicas else "see its pods' Events"
            message = f"{name} has {count} of {due} pods ready: {cause}."
            yield Remedy(Rule.NOT_READY, self._kind, self._subject, message, self._grown(due))
        elif count == 1:
            yield self._resize(Rule.SINGLE_REPLICA, f"{name} has one replica, on {self._name(self._nodes[0])}", 2)
        else:
            yield from self._spreading()

    def _spreading(self) -> Iterator[Remedy]:
        name, count, least = self._each.name, len(self._nodes), self._each.min_available
        most = self._most_together(self._nodes)
        if count - most >= least:
            return
        even = self._respread(count)(self._scenario).hosts[self._m]
        helps = len(even) == count and self._most_together(even) < most
        place, every = self._fullest(), "both" if count == 2 else f"all {count}"
        if least > 1:
            is_quorum = self._spec.min_available == "majority" or bool(self._workload and self._workload.store)
            rule = Rule.QUORUM if is_quorum else Rule.CAPACITY
            cause = f"{name} needs {least} of its {count} replicas, and the loss of {place} would take {most}"
            if helps and count - self._most_together(even) >= least:
                yield self._spread(rule, cause)
            elif is_quorum:
                message = f"{cause}. It needs members in three zones, with fewer than half in each."
                yield Remedy(rule, self._kind, self._subject, message)
            else:
                grown = self._grown(2 * count)(self._scenario).hosts[self._m]
                enough = (n for n in range(count + 1, len(grown) + 1) if n - self._most_together(grown[:n]) >= least)
                if size := next(enough, None):
                    yield self._resize(rule, cause, size)
        elif len(set(self._nodes)) == 1 and len(set(even)) > 1 and len(even) == count:
            yield self._spread(Rule.ONE_NODE, f"{every} replicas of {name} are on {self._name(self._nodes[0])}")
        elif helps:
            yield self._spread(Rule.ONE_ZONE, f"{every} replicas of {name} are in {place}")

    def _name(self, vertex: int) -> str:
        return self._scenario.network.topology.names[vertex]

    def _groups(self, nodes: Sequence[int]) -> Counter[str]:
        """A node in no zone counts as one of its own."""
        records = self._service.graph.nodes
        zones = {name: records[name].labels.get(names.ZONE) for name in map(self._name, nodes)}
        return Counter(f"zone/{zones[name]}" if zones[name] else name for name in map(self._name, nodes))

    def _most_together(self, nodes: Sequence[int]) -> int:
        """In a cluster of one zone, on one node."""
        zones = self._scenario.zones
        has_zones = bool(((zones >= 0) & (zones < zones.max())).any())
        return max((self._groups(nodes) if has_zones else Counter(nodes)).values(), default=0)

    def _fullest(self) -> str:
        most, in_zones = self._most_together(self._nodes), self._groups(self._nodes).most_common(1)[0]
        return in_zones[0] if in_zones[1] == most else self._name(Counter(self._nodes).most_common(1)[0][0])

    def _grown(self, count: int) -> Callable[[Scenario], Scenario]:
        return lambda scenario: scenario.scheduled(self._m, count)

    def _respread(self, count: int) -> Callable[[Scenario], Scenario]:
        return lambda scenario: scenario.with_nodes(self._m, ()).scheduled(self._m, count)

    def _resize(self, rule: Rule, cause: str, size: int) -> Remedy:
        kind, subject, grown = self._kind, self._subject, self._grown(size)
        guessed = names.INFERRED in self._service.meta.annotations and self._each.min_available > 1
        if self._fixed or guessed:
            advice = self._fixed or f"if it does need that many, run {size}"
            return Remedy(rule, kind, subject, f"{cause}: {advice}.", grown)
        if len(grown(self._scenario).hosts[self._m]) < size:
            return Remedy(rule, kind, subject, f"{cause}, and no node would take another: add one.")
        for (namespace, name), target in self._service.snapshot.autoscalers.items():
            if (namespace, target.kind, target.name) == (subject.namespace, kind, subject.name):
                patch = {"spec": {"minReplicas": size} | ({"maxReplicas": size} if target.most < size else {})}
                message = f"{cause}: have its autoscaler keep {size}."
                scaler = Meta(namespace=namespace, name=name, annotations=target.annotations)
                return Remedy(rule, "HorizontalPodAutoscaler", scaler, message, grown, patch, workload=subject)
        return Remedy(rule, kind, subject, f"{cause}: run {size}.", grown, {"spec": {"replicas": size}})

    def _spread(self, rule: Rule, cause: str) -> Remedy:
        patch = None if self._fixed or not self._workload else _spread_patch(self._workload)
        advice = "spread them" if patch else "move them apart, one at a time"
        return Remedy(rule, self._kind, self._subject, f"{cause}: {advice}.", self._respread(len(self._nodes)), patch)


def _spread_patch(workload: WorkloadRecord) -> Json | None:
    """Soft, so that no pod is ever left Pending. A constraint that is already there is the owner's choice."""
    present = {each.topology_key for each in workload.template.spec.topology_spread_constraints}
    if present & {names.ZONE, names.HOSTNAME} or not (labels := workload.template.metadata.labels):
        return None
    selector = (workload.selector and workload.selector.match_labels) or labels
    constraints = [
        {
            "topologyKey": key,
            "maxSkew": 1,
            "whenUnsatisfiable": "ScheduleAnyway",
            "labelSelector": {"matchLabels": dict(selector)},
            "matchLabelKeys": ["pod-template-hash"],
        }
        for key in (names.ZONE, names.HOSTNAME)
    ]
    return {"spec": {"template": {"spec": {"topologySpreadConstraints": constraints}}}}


def lack_of_room(scenario: Scenario) -> Iterator[Remedy]:
    """For the service's own pods. The figures take no account of it, since they count no replacement."""
    service, zones, worst = scenario.service, scenario.zones, (0, 0, 0, "")
    for zone in {zones.item(v) for nodes in scenario.hosts[:ENTRY] for v in nodes} - {-1}:
        network, elsewhere, homeless = scenario.network.copy(), (zones != zone) & (zones >= 0), []
        for m, each in enumerate(service.model.microservices if elsewhere.any() else ()):
            for v in scenario.hosts[m] if each.standing is None and not service.is_tied(each.name) else ():
                if zones[v] == zone and (fits := network.room_for(each) & elsewhere).any():
                    network.charge(int(fits.argmax()), each.cpu, each.resources)
                elif zones[v] == zone:
                    homeless.append((each, service.graph.nodes[network.topology.names[v]].labels[names.ZONE]))
        if homeless:
            cpu, memory = sum(each.cpu for each, _ in homeless), sum(e.resources.get("memory", 0) for e, _ in homeless)
            worst = max(worst, (len(homeless), cpu, memory, homeless[0][1]))
    if worst[0]:
        message = (
            f"after the loss of zone/{worst[3]}, no other node would take {worst[0]} of its pods: keep "
            f"{units.as_cpu(worst[1])} CPU and {units.as_memory(worst[2])} more free, or have an autoscaler add nodes."
        )
        yield Remedy(Rule.NO_ROOM, "ReliableService", service.meta, message)

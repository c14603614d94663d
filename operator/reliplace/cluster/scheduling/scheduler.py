"""The one copy of kube-scheduler's rules. The planner, the gatekeeper and the extender all ask it.

It is needed because a pin leaves the scheduler one node to choose from: it then cannot go elsewhere, and it counts
no other node when it checks a spread constraint.
"""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import combinations_with_replacement, compress

import numpy as np
from numpy.typing import NDArray

from reliplace.api.kubernetes import HOST_PORT, Key, Meta, PodAffinityTerm, PodSpec, PodTemplate
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.policies import Quota
from reliplace.cluster.scheduling.eligibility import Eligibility, Nodes
from reliplace.cluster.scheduling.rules import Allowance, Beside, Rule, Spread, Together
from reliplace.cluster.scheduling.volumes import Volumes
from reliplace.cluster.snapshot import Snapshot


class Scheduler:
    """Methods take `ignored` pods, which are treated as gone: those whose places are being decided."""

    def __init__(self, nodes: Nodes, snapshot: Snapshot) -> None:
        self._nodes = nodes
        self._snapshot = snapshot
        self._placed = [pod for pod in snapshot.pods.values() if pod.home in nodes and not pod.finished]
        self._repelling = [pod for pod in self._placed if pod.spec.affinity.pod_anti_affinity.required]

    def volumes(self, namespace: str) -> Volumes:
        return Volumes(self._nodes, self._snapshot, namespace)

    def nodes_for(self, pod: PodRecord, ignored: Collection[Key] = (), replaced: Collection[Key] = ()) -> set[str]:
        """The nodes that would take a pod now, with no preemption. `replaced` pods take room, but are not spread."""
        ignored, namespace = {pod.key, *ignored}, pod.namespace
        template = PodTemplate.model_construct(metadata=Meta.model_construct(labels=dict(pod.labels)), spec=pod.spec)
        allowed = self.eligibility(namespace, template, [template], ignored).allowed
        for rule in self._spreads(namespace, [template], {*ignored, *replaced}):
            allowed = allowed & ~np.isin(rule.groups, list(rule.opening(0, [[]]).groups))
        used: defaultdict[str, Counter[str]] = defaultdict(Counter)
        for other in self._others(ignored):
            used[other.home].update(other.resources, cpu=other.cpu)
        wanted = {name: amount for name, amount in {**pod.resources, "cpu": pod.cpu}.items() if amount}
        nodes = list(compress(self._nodes.values(), allowed))
        return {
            node.name
            for node in nodes
            if all(
                used[node.name][name] + n <= node.allocatable.get(name, int(name.startswith(HOST_PORT)))
                for name, n in wanted.items()
            )
        }

    def eligibility(
        self, namespace: str, template: PodTemplate, siblings: Sequence[PodTemplate], ignored: Collection[Key]
    ) -> Eligibility:
        """By the nodes, the volumes and other pods' affinities. Room is not asked, nor what `rules` covers."""
        spec, labels = template.spec, template.metadata.labels
        found = self._nodes.eligibility(spec)
        if spec.claims:
            found = self.volumes(namespace).restrict(found, spec, self._others(ignored))
        for term in spec.affinity.pod_anti_affinity.required:
            rivals = self._selected(term, namespace, labels, ignored)
            found = found.restricted(~self._beside(rivals, term.topology_key), "pod anti-affinity")
        for pod in self._repelling:
            for term in pod.spec.affinity.pod_anti_affinity.required if pod.key not in ignored else ():
                if self._selects(term, pod.namespace, pod.labels, namespace, labels):
                    found = found.restricted(~self._beside([pod], term.topology_key), "pod anti-affinity")
        for term in spec.affinity.pod_affinity.required:
            friends = self._selected(term, namespace, labels, ignored)
            own = [each for each in siblings if self._selects(term, namespace, labels, namespace, each.metadata.labels)]
            if not own or (friends and any(each is template for each in own)):
                found = found.restricted(self._beside(friends, term.topology_key), "pod affinity")
        return found

    def separations(self, namespace: str, templates: Sequence[PodTemplate]) -> list[tuple[int, int, NDArray[np.int64]]]:
        """Pairs of templates whose pods may not share a group of nodes."""
        if not any(template.spec.affinity.pod_anti_affinity.required for template in templates):
            return []
        return [
            (first, second, self._nodes.groups(term.topology_key))
            for first, second in combinations_with_replacement(range(len(templates)), 2)
            for a, b in sorted({(first, second), (second, first)})
            for term in templates[a].spec.affinity.pod_anti_affinity.required
            if self._selects(term, namespace, templates[a].metadata.labels, namespace, templates[b].metadata.labels)
        ]

    def rules(
        self, namespace: str, templates: Sequence[PodTemplate], due: Sequence[int], ignored: Collection[Key]
    ) -> list[Rule]:
        """What ties pods of these templates to each other. Each has a right to its `due` number of them."""
        return [
            *self._spreads(namespace, templates, ignored),
            *self._affinities(namespace, templates, ignored),
            *self.volumes(namespace).sharing_rules([template.spec for template in templates]),
            *self._quotas(namespace, templates, due, ignored),
        ]

    def within_quota(self, namespace: str, pod: PodSpec) -> bool:
        """Whether one more such pod would be admitted now."""
        return all(rule.prices[0] <= rule.limit for rule in self._quotas(namespace, [PodTemplate(spec=pod)], [1], ()))

    def preemptible_by(self, pod: PodSpec) -> list[PodRecord]:
        if pod.preemption_policy == "Never" or (pod.priority or 0) <= self._lowest_priority:
            return []
        return [other for other in self._placed if other.node and (other.spec.priority or 0) < (pod.priority or 0)]

    @cached_property
    def _lowest_priority(self) -> int:
        return min((pod.spec.priority or 0 for pod in self._placed), default=0)

    def _spreads(self, namespace: str, templates: Sequence[PodTemplate], ignored: Collection[Key]) -> Iterator[Spread]:
        for m, template in enumerate(templates):
            for constraint in template.spec.hard_spread:
                matches = partial(constraint.matches, template.metadata.labels)
                counted = self._nodes.spread_over(template.spec, constraint)
                groups = np.where(counted, self._nodes.groups(constraint.topology_key), -1)
                others = Counter(
                    groups.item(self._nodes.index[pod.home])
                    for pod in self._others(ignored)
                    if pod.namespace == namespace and not pod.terminating and matches(pod.labels)
                )
                del others[-1]
                matching = [i for i, each in enumerate(templates) if matches(each.metadata.labels)]
                count = max(len(np.unique(groups[counted])), constraint.min_domains)
                reason = f"topology spread constraint on {constraint.topology_key}"
                yield Spread(m, matching, others, count, constraint.max_skew, groups, reason)

    def _affinities(self, namespace: str, templates: Sequence[PodTemplate], ignored: Collection[Key]) -> Iterator[Rule]:
        for m, template in enumerate(templates):
            labels = template.metadata.labels
            for term in template.spec.affinity.pod_affinity.required:
                groups, friends = (
                    self._nodes.groups(term.topology_key),
                    self._selected(term, namespace, labels, ignored),
                )
                own = [
                    i
                    for i, t in enumerate(templates)
                    if self._selects(term, namespace, labels, namespace, t.metadata.labels)
                ]
                if m in own and not friends:
                    yield Together(own, groups, "pod affinity")
                elif own and m not in own:
                    yield Beside(m, own, frozenset(groups[self._beside(friends, term.topology_key)].tolist()), groups)

    def _quotas(
        self, namespace: str, templates: Sequence[PodTemplate], due: Sequence[int], ignored: Collection[Key]
    ) -> Iterator[Allowance]:
        everywhere = np.zeros(len(self._nodes), dtype=np.int64)
        for (space, name), quota in self._snapshot.quotas.items():
            if space == namespace:
                used = self._used(namespace, quota, ignored)
                charges = [quota.charge(template.spec) for template in templates]
                for resource, hard in quota.hard.items():
                    if prices := {m: each[resource] for m, each in enumerate(charges) if resource in each}:
                        reason = f"ResourceQuota {name} has no more {resource}"
                        yield Allowance(prices, dict(enumerate(due)), hard - used[resource], everywhere, reason)

    def _used(self, namespace: str, quota: Quota, ignored: Collection[Key]) -> Counter[str]:
        used: Counter[str] = Counter()
        for pod in self._snapshot.pods_by_namespace.get(namespace, ()):
            if pod.key not in ignored:
                used.update(quota.charge(pod.spec))
        return used

    def _others(self, ignored: Collection[Key]) -> list[PodRecord]:
        return [pod for pod in self._placed if pod.key not in ignored]

    def _selected(
        self, term: PodAffinityTerm, namespace: str, labels: Mapping[str, str], ignored: Collection[Key]
    ) -> list[PodRecord]:
        return [
            pod for pod in self._others(ignored) if self._selects(term, namespace, labels, pod.namespace, pod.labels)
        ]

    def _selects(
        self, term: PodAffinityTerm, own_space: str, own: Mapping[str, str], space: str, labels: Mapping[str, str]
    ) -> bool:
        """A namespace whose labels are not known is taken to match any `namespaceSelector`."""
        if term.namespace_selector is None:
            in_scope = space in (term.namespaces or [own_space])
        else:
            known = self._snapshot.namespaces.get(("", space))
            in_scope = space in term.namespaces or known is None or term.namespace_selector.matches(known)
        return in_scope and term.matches(own, labels)

    def _beside(self, pods: Iterable[PodRecord], label: str) -> NDArray[np.bool_]:
        groups = self._nodes.groups(label)
        taken = groups[[self._nodes.index[pod.home] for pod in pods]]
        return np.isin(groups, taken[taken >= 0])

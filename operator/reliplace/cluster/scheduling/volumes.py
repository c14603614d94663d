"""Where claims can be mounted or bound, and which pods can mount them together."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from reliplace.api.kubernetes import ClaimSpec, PodSpec
from reliplace.cluster.pods import PodRecord
from reliplace.cluster.records import WorkloadRecord
from reliplace.cluster.scheduling.eligibility import Eligibility, Nodes
from reliplace.cluster.scheduling.rules import Capacity, Rule, Together
from reliplace.cluster.snapshot import Snapshot

_ONE_NODE, _ONE_POD = "ReadWriteOnce", "ReadWriteOncePod"

_Offer = NDArray[np.bool_]
"""A volume, as the nodes that can mount it."""


class Volumes:
    """Of one namespace. A claim that is unknown, or that binds without waiting for a pod, restricts nothing yet."""

    def __init__(self, nodes: Nodes, snapshot: Snapshot, namespace: str) -> None:
        self._nodes = nodes
        self._snapshot = snapshot
        self._namespace = namespace

    def reach(self, pod: PodSpec) -> NDArray[np.bool_]:
        """The nodes where every claim that the pod names is bound, or can be."""
        reach = self._nodes.matching(None)
        for name in pod.claims:
            if claim := self._snapshot.claims.get((self._namespace, name)):
                reach = reach & self._anywhere(self._offers([(name, claim)]))
        return reach

    def restrict(self, eligibility: Eligibility, pod: PodSpec, others: Sequence[PodRecord]) -> Eligibility:
        eligibility = eligibility.restricted(self.reach(pod), "volume node affinity does not match")
        for name, mode in self.exclusive(pod).items():
            if users := [p for p in others if p.namespace == self._namespace and name in p.spec.claims]:
                shared = self._nodes.mask(p.home for p in users if mode == _ONE_NODE)
                eligibility = eligibility.restricted(shared, f"claim {name} is {mode}, and in use")
        return eligibility

    def exclusive(self, pod: PodSpec) -> dict[str, str]:
        """The pod's claims that only one node, or one pod, can mount at a time."""
        claims = {name: self._snapshot.claims.get((self._namespace, name)) for name in pod.claims}
        modes = {name: set(claim.access_modes) for name, claim in claims.items() if claim}
        return {name: max(each) for name, each in modes.items() if each and each <= {_ONE_NODE, _ONE_POD}}

    def is_for_one_pod(self, pod: PodSpec) -> bool:
        return _ONE_POD in self.exclusive(pod).values()

    def sharing_rules(self, pods: Sequence[PodSpec]) -> Iterator[Rule]:
        users: dict[tuple[str, str], list[int]] = {}
        for m, pod in enumerate(pods):
            for claim in self.exclusive(pod).items():
                users.setdefault(claim, []).append(m)
        each_alone = np.arange(len(self._nodes))
        for (name, mode), members in users.items():
            if mode == _ONE_NODE:
                yield Together(members, each_alone, f"claim {name} is {mode}, so only pods on one node can mount it")
            else:
                yield Capacity(members, [1], each_alone * 0, f"claim {name} is {mode}, so only one pod can mount it")

    def own_claim_rules(self, m: int, workload: WorkloadRecord) -> Iterator[Capacity]:
        """Each pod of a StatefulSet has claims of its own, so a set of nodes holds as many as it has volumes for."""
        for prefix, template in workload.claim_templates.items():
            names = [f"{prefix}-{workload.meta.name}-{workload.first_ordinal + i}" for i in range(workload.replicas)]
            offers = self._offers([(n, self._snapshot.claims.get((self._namespace, n), template)) for n in names])
            if not all(offer.all() for offer in offers) or not offers:
                reached = np.array([self._anywhere([]), *offers])
                kinds, groups = np.unique(reached, axis=1, return_inverse=True)
                yield Capacity(
                    [m], kinds.sum(axis=0).tolist(), groups.ravel(), f"no volume for claim template {prefix}"
                )

    def _anywhere(self, offers: Sequence[_Offer]) -> NDArray[np.bool_]:
        return np.logical_or.reduce([self._nodes.mask(()), *offers])  # type: ignore[no-any-return]

    def _offers(self, claims: Sequence[tuple[str, ClaimSpec]]) -> list[_Offer]:
        """What claims of one shape have, or could get."""
        snapshot, nodes = self._snapshot, self._nodes
        default = next((name for (_, name), each in snapshot.storage_classes.items() if each.is_default), "")
        offers: list[_Offer] = []
        free: dict[str, _Offer] = {}
        for name, claim in claims:
            class_name = default if claim.storage_class_name is None else claim.storage_class_name
            storage_class = snapshot.storage_classes.get(("", class_name))
            if claim.volume_name or not (storage_class and storage_class.waits_for_pod):
                bound = snapshot.volumes.get(("", claim.volume_name))
                offers.append(nodes.matching(bound.nodes if bound else None))
            elif claim.selected_node:
                offers.append(nodes.mask([claim.selected_node]))
            elif held := [each for each in snapshot.volumes.values() if each.is_reserved_for(self._namespace, name)]:
                offers.append(nodes.matching(held[0].nodes))
            else:
                offers += [nodes.matching(storage_class.nodes)] * storage_class.provisions
                free |= {
                    key[1]: nodes.matching(volume.nodes)
                    for key, volume in snapshot.volumes.items()
                    if key[1] not in free and volume.is_free_for(claim, class_name)
                }
        return [*offers, *free.values()]

"""Which pods and Deployments belong to which ReliableService."""

from collections import defaultdict

from reliplace.api import names
from reliplace.api.conditions import Reason
from reliplace.api.kubernetes import Key
from reliplace.api.service import ReliableServiceSpec
from reliplace.cluster.pods import PodRecord, instance_of
from reliplace.cluster.records import ServiceRecord, WorkloadRecord, adoptions, owner_uid
from reliplace.cluster.snapshot import Snapshot
from reliplace.planning.inputs.translation import UnresolvedError


class Ownership:
    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self.records = {
            key: r for key, r in sorted(snapshot.reliable_services.items()) if not r.meta.deletion_timestamp
        }
        self._adopters = adoptions(self.records.values())
        self._refs: defaultdict[str, list[tuple[str, str, str]]] = defaultdict(list)
        for ref in self._adopters:
            self._refs[ref[0]].append(ref)
        self.pods: dict[Key, dict[str, list[PodRecord]]] = {key: {} for key in self.records}
        """By service and microservice."""
        self.strangers: list[PodRecord] = []
        for pod in (pod for pod in snapshot.pods.values() if not pod.finished):
            if (owner := _owner_of(pod) or self._adopter_of(pod)) and owner[0] in self.pods:
                self.pods[owner[0]].setdefault(owner[1], []).append(pod)
            else:
                self.strangers.append(pod)
        for each in (each for by_microservice in self.pods.values() for each in by_microservice.values()):
            each.sort(key=lambda pod: (pod.terminating, not pod.ready, pod.name))

        self.deployments: defaultdict[str, dict[tuple[str, int], WorkloadRecord]] = defaultdict(dict)
        """By owner's uid. They are known by their selectors, which nobody can edit."""
        for deployment in snapshot.deployments.values():
            labels = deployment.selector.match_labels if deployment.selector else {}
            if (uid := owner_uid(deployment.meta)) and (index := instance_of(labels)) is not None:
                self.deployments[uid][labels.get(names.MICROSERVICE, ""), index] = deployment

    def checked_spec(self, record: ServiceRecord) -> ReliableServiceSpec:
        if record.spec is None:
            raise UnresolvedError(Reason.INVALID_SPEC, record.problem)
        for ref in filter(None, (each.workload_ref for each in record.spec.microservices)):
            if (key := self._adopters[record.meta.namespace, ref.kind, ref.name][0]) != record.key:
                message = f"{ref.kind} {ref.name} already belongs to ReliableService {key[1]}"
                raise UnresolvedError(Reason.WORKLOAD_TAKEN, message)
        return record.spec

    def _adopter_of(self, pod: PodRecord) -> tuple[Key, str] | None:
        if pod.workload and pod.workload[0] != "ReplicaSet":
            return self._adopters.get((pod.namespace, *pod.workload))
        if pod.uid and not pod.workload:
            return None
        for ref in self._refs[pod.namespace]:  # A pod written by hand belongs to the workload that selects it.
            if (
                (workload := self._snapshot.workload(*ref))
                and workload.selector
                and workload.selector.matches(pod.labels)
            ):
                return self._adopters[ref]
        return None


def _owner_of(pod: PodRecord) -> tuple[Key, str] | None:
    if names.SERVICE not in pod.labels or (index := pod.instance) is None:
        return None
    service, microservice = pod.labels[names.SERVICE], pod.labels.get(names.MICROSERVICE, "")
    if pod.workload not in (None, ("Deployment", names.deployment_name(service, microservice, index))):
        return None
    return (pod.namespace, service), microservice

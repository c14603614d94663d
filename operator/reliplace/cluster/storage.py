"""Claims, volumes and storage classes, as far as they decide where a pod can run."""

from collections.abc import Mapping
from dataclasses import dataclass

from reliplace.api import names
from reliplace.api.errors import Json, validated
from reliplace.api.kubernetes import (
    Amounts,
    ClaimSpec,
    Meta,
    NodeSelector,
    NodeSelectorTerm,
    Partial,
    Requirement,
    Text,
)

_SELECTED_NODE = "volume.kubernetes.io/selected-node"
_DEFAULT_CLASS = "storageclass.kubernetes.io/is-default-class"
_NO_PROVISIONER = "kubernetes.io/no-provisioner"


def read_claim(body: Json) -> ClaimSpec:
    spec = validated(ClaimSpec, body.get("spec") or {}, "spec")
    annotations = validated(Meta, body.get("metadata"), "metadata").annotations
    return spec.model_copy(update={"selected_node": str(annotations.get(_SELECTED_NODE, ""))})


class _VolumeAffinity(Partial):
    required: NodeSelector | None = None


class _ClaimRef(Partial):
    namespace: str = ""
    name: str = ""


class _VolumeSpec(Partial):
    node_affinity: _VolumeAffinity = _VolumeAffinity()
    storage_class_name: str = ""
    access_modes: list[str] = []
    volume_mode: str = "Filesystem"
    capacity: Amounts = {}
    claim_ref: _ClaimRef | None = None


@dataclass(frozen=True, slots=True)
class VolumeRecord:
    labels: Mapping[str, str]
    spec: _VolumeSpec
    nodes: NodeSelector | None
    """Those that can mount it, or None for all."""

    def is_reserved_for(self, namespace: str, claim: str) -> bool:
        return self.spec.claim_ref == _ClaimRef(namespace=namespace, name=claim)

    def is_free_for(self, claim: ClaimSpec, storage_class: str) -> bool:
        spec = self.spec
        return (
            spec.claim_ref is None
            and (spec.storage_class_name, spec.volume_mode) == (storage_class, claim.volume_mode)
            and set(claim.access_modes) <= set(spec.access_modes)
            and spec.capacity.get("storage", 0) >= claim.resources.requests.get("storage", 0)
            and (claim.selector is None or claim.selector.matches(self.labels))
        )


def read_volume(body: Json) -> VolumeRecord:
    labels = validated(Meta, body.get("metadata"), "metadata").labels
    spec = validated(_VolumeSpec, body.get("spec") or {}, "spec")
    # Volumes from before node affinity say where they are in labels, with "__" between several zones.
    older = _one_of([{key: labels[key].split("__") for key in (names.ZONE, names.REGION) if key in labels}])
    return VolumeRecord(labels, spec, spec.node_affinity.required or older)


class _Values(Partial):
    key: str
    values: list[Text] = []


class _Topology(Partial):
    match_label_expressions: list[_Values] = []


class _StorageClass(Partial):
    metadata: Meta
    provisioner: str = _NO_PROVISIONER
    volume_binding_mode: str = "Immediate"
    allowed_topologies: list[_Topology] = []


@dataclass(frozen=True, slots=True)
class StorageClassRecord:
    is_default: bool
    waits_for_pod: bool
    provisions: bool
    nodes: NodeSelector | None
    """Where it can make a volume, or None for anywhere."""


def read_storage_class(body: Json) -> StorageClassRecord:
    found = validated(_StorageClass, body)
    return StorageClassRecord(
        is_default=str(found.metadata.annotations.get(_DEFAULT_CLASS)).lower() == "true",
        waits_for_pod=found.volume_binding_mode == "WaitForFirstConsumer",
        provisions=found.provisioner != _NO_PROVISIONER,
        nodes=_one_of([{v.key: v.values for v in each.match_label_expressions} for each in found.allowed_topologies]),
    )


def _one_of(alternatives: list[dict[str, list[str]]]) -> NodeSelector | None:
    terms = [
        NodeSelectorTerm(matchExpressions=[Requirement(key=k, operator="In", values=v) for k, v in labels.items()])
        for labels in alternatives
        if labels
    ]
    return NodeSelector(nodeSelectorTerms=terms) if terms else None

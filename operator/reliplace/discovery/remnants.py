"""Workloads that a dump leaves out, made up from their pods, so that nodes and pods alone can be audited."""

from collections.abc import Sequence

from reliplace.api import names
from reliplace.api.errors import InputError, validated
from reliplace.api.kubernetes import Meta
from reliplace.cluster.documents import Document
from reliplace.cluster.pods import workload_of
from reliplace.discovery.manifests import WORKLOAD_KINDS, dig


def workloads_of_pods(documents: Sequence[Document], home: str) -> list[Document]:
    if any(document.kind in WORKLOAD_KINDS for document in documents):
        return []
    made: dict[tuple[str, str, str], Document] = {}
    for pod in (document for document in documents if document.kind == "Pod"):
        try:
            meta = validated(Meta, pod.body.get("metadata") or {}, "metadata")
        except InputError as error:
            raise error.within(pod.place) from None
        workload, spec = workload_of(meta), dig(pod.body, "spec")
        if workload and workload[0] in WORKLOAD_KINDS and isinstance(spec, dict):
            # Where this pod was put says nothing of where its workload may go.
            chosen = ("nodeName", "affinity") if names.PINNED_TO in meta.annotations else ("nodeName",)
            template = {"metadata": {"labels": meta.labels}, "spec": {k: v for k, v in spec.items() if k not in chosen}}
            metadata = {"name": workload[1], "namespace": pod.namespace or home}
            body = {"apiVersion": "apps/v1", "kind": workload[0], "metadata": metadata, "spec": {"template": template}}
            first = made.setdefault((metadata["namespace"], *workload), Document(pod.origin, body))
            first.body["spec"]["replicas"] = first.body["spec"].get("replicas", 0) + (not meta.deletion_timestamp)
    return list(made.values())

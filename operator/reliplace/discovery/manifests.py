"""Objects as their authors wrote them, by namespace, kind and name. Any field may have any shape."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from reliplace.api.errors import Json
from reliplace.cluster.documents import Document

WORKLOAD_KINDS = ("Deployment", "StatefulSet")
UNSTEERED_KINDS = ("DaemonSet", "Rollout")
ROUTE_KINDS = ("HTTPRoute", "GRPCRoute", "TCPRoute", "TLSRoute", "VirtualService")
KINDS = (
    *WORKLOAD_KINDS, *UNSTEERED_KINDS, *ROUTE_KINDS, "Pod", "Service", "ConfigMap", "NetworkPolicy", "Ingress",
    "AppGroup", "PodDisruptionBudget",
)  # fmt: skip


def dig(value: Any, *path: str) -> Any:
    """A nested field, or None where the manifest has something else."""
    for key in path:
        value = value.get(key) if isinstance(value, dict) else None
    return value


def each(value: Any, *path: str) -> list[Json]:
    found = dig(value, *path)
    return [item for item in found if isinstance(item, dict)] if isinstance(found, list) else []


class Manifests:
    def __init__(self, documents: Iterable[Document], default: str) -> None:
        """Objects that name no namespace are in `default`."""
        self._found: defaultdict[tuple[str, str], dict[str, Document]] = defaultdict(dict)
        self.routes: list[tuple[str, Document]] = []
        """With their namespaces. A route may lead into another."""
        for document in documents:
            # Other groups have kinds of the same names, such as Knative's Service.
            if document.kind in KINDS and not (document.kind == "Service" and document.group):
                space = document.namespace or default
                self._found[space, document.kind][document.name] = document
                self.routes += [(space, document)] * (document.kind in ROUTE_KINDS)

    def of(self, namespace: str, kind: str) -> Mapping[str, Document]:
        return self._found.get((namespace, kind), {})

    @property
    def applications(self) -> list[str]:
        """The namespaces that have workloads. kube-system counts only if it is alone."""
        spaces = {space for space, kind in self._found if kind in WORKLOAD_KINDS}
        return sorted(spaces - {"kube-system"} or spaces)

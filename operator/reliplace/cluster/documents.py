"""A Kubernetes object from a file or from a cluster, before it is read into a record."""

from dataclasses import dataclass

from reliplace.api.errors import Json

_KINDS_BY_GROUP = {
    "": "ConfigMap LimitRange Namespace Node PersistentVolume PersistentVolumeClaim Pod ResourceQuota Service",
    "appgroup.diktyo.x-k8s.io": "AppGroup",
    "apps": "DaemonSet Deployment StatefulSet",
    "argoproj.io": "Rollout",
    "autoscaling": "HorizontalPodAutoscaler",
    "gateway.networking.k8s.io": "GRPCRoute HTTPRoute TCPRoute TLSRoute",
    "networking.istio.io": "VirtualService",
    "networking.k8s.io": "Ingress NetworkPolicy",
    "node.k8s.io": "RuntimeClass",
    "policy": "PodDisruptionBudget",
    "reliplace.dev": "ClusterNetwork ReliableService",
    "scheduling.k8s.io": "PriorityClass",
    "storage.k8s.io": "StorageClass",
}
GROUPS = {kind: group for group, kinds in _KINDS_BY_GROUP.items() for kind in kinds.split()}
"""Of every kind that is read."""


@dataclass(frozen=True)
class Document:
    """One Kubernetes object, and where it came from."""

    origin: str
    body: Json
    file: str = ""
    line: int = 0

    @property
    def kind(self) -> str:
        return str(self.body.get("kind"))

    @property
    def group(self) -> str:
        return str(self.body.get("apiVersion", "")).rpartition("/")[0]

    @property
    def name(self) -> str:
        return self._metadata("name")

    @property
    def namespace(self) -> str:
        """Empty if it names none."""
        return self._metadata("namespace")

    @property
    def place(self) -> str:
        return f"{self.origin}: {self.kind} {self.name}".rstrip()

    def _metadata(self, field: str) -> str:
        metadata = self.body.get("metadata")
        return str(metadata.get(field) or "") if isinstance(metadata, dict) else ""

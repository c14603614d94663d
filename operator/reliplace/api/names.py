"""The labels and annotations that are part of the API. Stored objects carry them, so they never change."""

GROUP = "reliplace.dev"
VERSION = "v1alpha1"
API_VERSION = f"{GROUP}/{VERSION}"

# On nodes.
RELIABILITY = f"{GROUP}/reliability"
HIGH_LOAD_RELIABILITY = f"{GROUP}/high-load-reliability"
LOAD_THRESHOLD = f"{GROUP}/load-threshold"
ACCESS = f"{GROUP}/access"
POOL = f"{GROUP}/pool"
LINKS = f"{GROUP}/links"
SANDBOX = f"{GROUP}/sandbox"
HOSTNAME = "kubernetes.io/hostname"
ZONE = "topology.kubernetes.io/zone"
REGION = "topology.kubernetes.io/region"

# On pods, and on the objects that a ReliableService owns.
SERVICE = f"{GROUP}/service"
MICROSERVICE = f"{GROUP}/microservice"
INSTANCE = f"{GROUP}/instance"
REVISION = f"{GROUP}/revision"
PINNED_TO = f"{GROUP}/node"
PIN = f"{GROUP}/pin"
WRITTEN = f"{GROUP}/written"
WRITTEN_GENERATION = f"{GROUP}/generation"
GATE = f"{GROUP}/placement"
MANAGED_BY = "app.kubernetes.io/managed-by"

WAIVE = f"{GROUP}/waive"
"""On the subject of a finding, or on its ReliableService: rules, with commas between them, or *."""
MIN_AVAILABLE = f"{GROUP}/min-available"
"""On a PodDisruptionBudget that keeps more pods than the service needs: how many it does need."""
INFERRED = f"{GROUP}/inferred"
"""On the ReliableService that `audit` makes up where there is none."""

SILENT = "ReliplaceNodeSilent"
"""The reason in the Ready condition of a pod that we have marked not ready."""

MANAGER = "reliplace"
"""Our name in `managedFields`."""

ROOT = "cluster/root"
"""The vertex that the outermost failure domains hang off."""


def deployment_name(service: str, microservice: str, index: int) -> str:
    return f"{service}-{microservice}-{index}"


def selector(service: str, microservice: str, index: int | None = None) -> dict[str, str]:
    labels = {SERVICE: service, MICROSERVICE: microservice}
    return labels if index is None else labels | {INSTANCE: str(index)}

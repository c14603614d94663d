"""Small manifests, and the command line run in this process."""

import contextlib
import io
import json
import sys
from pathlib import Path
from typing import NamedTuple
from unittest import mock

import pytest
import yaml

from reliplace.cli import main
from reliplace.cluster.documents import Document
from reliplace.cluster.snapshot import from_documents
from reliplace.planning.analysis import offline
from reliplace.planning.state import ClusterState
from reliplace.reports import report

ROOT = Path(__file__).resolve().parents[2]
HOSTNAME = "kubernetes.io/hostname"
ZONE = "topology.kubernetes.io/zone"


def node(
    name, cpu="4", memory="16Gi", pods=110, zone=None, reliability=None, high=None, links=None, labels=None, **spec
):
    """With a `reliability` and no `high`, load makes no difference."""
    labels = {HOSTNAME: name, "kubernetes.io/os": "linux", **(labels or {})}
    if zone:
        labels[ZONE] = zone
    if reliability:
        labels["reliplace.dev/reliability"] = str(reliability)
        labels["reliplace.dev/high-load-reliability"] = str(high or reliability)
    annotations = {"reliplace.dev/links": json.dumps(links)} if links else {}
    allocatable = {"cpu": cpu, "memory": memory, "pods": str(pods)}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {"name": name, "labels": labels, "annotations": annotations},
        "spec": spec,
        "status": {"allocatable": allocatable, "capacity": allocatable},
    }


def zones(count=3, each=2, **kwargs):
    return [node(f"{zone}{i}", zone=zone, **kwargs) for zone in "abcdefgh"[:count] for i in range(1, each + 1)]


def template(cpu="100m", memory="64Mi", image="example/app:1", **spec):
    requests = {"cpu": cpu, "memory": memory}
    container = {"name": "app", "image": image, "ports": [{"containerPort": 8080}], "resources": {"requests": requests}}
    return {"spec": {"containers": [container], **spec}}


def micro(name, *calls, cpu="100m", **fields):
    body = {"name": name, "calls": [{"to": call} if isinstance(call, str) else call for call in calls]}
    return (
        body
        | ({} if fields.keys() & {"workloadRef", "serviceRef", "external"} else {"template": template(cpu)})
        | fields
    )


def service(*microservices, name="shop", budget=0, mode="Standby", **spec):
    return {
        "apiVersion": "reliplace.dev/v1alpha1",
        "kind": "ReliableService",
        "metadata": {"name": name},
        "spec": {"backups": {"budget": budget, "mode": mode}, "microservices": list(microservices), **spec},
    }


def network(**spec):
    return {
        "apiVersion": "reliplace.dev/v1alpha1",
        "kind": "ClusterNetwork",
        "metadata": {"name": "default"},
        "spec": spec,
    }


def pod(name, on, cpu="100m", labels=None, **spec):
    metadata = {"name": name, "labels": labels or {}}
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, **template(cpu, nodeName=on, **spec)}


def resource(api_version, kind, name, **fields):
    return {"apiVersion": api_version, "kind": kind, "metadata": {"name": name}, **fields}


def workload(name, replicas=1, cpu="100m", kind="Deployment", fields=None, **pod_spec):
    labels = {"app": name}
    pods = template(cpu, **pod_spec) | {"metadata": {"labels": labels}}
    spec = {"replicas": replicas, "selector": {"matchLabels": labels}, "template": pods, **(fields or {})}
    return resource("apps/v1", kind, name, spec=spec)


def exposing(name, app=None, **spec):
    return resource("v1", "Service", name, spec={"selector": {"app": app or name}, "ports": [{"port": 8080}], **spec})


def running(name, *nodes, **fields):
    """A workload, its Service, and a ready pod on each of the nodes."""
    pods = [pod(f"{name}-{i}", on, labels={"app": name}) for i, on in enumerate(nodes)]
    return [workload(name, len(nodes), **fields), exposing(name), *pods]


def adopting(body, *calls, **fields):
    name = body["metadata"]["name"]
    return micro(name, *calls, workloadRef={"kind": body["kind"], "name": name}, **fields)


def spread(app, key=ZONE, **fields):
    selector = {"matchLabels": {"app": app}}
    return {"maxSkew": 1, "topologyKey": key, "whenUnsatisfiable": "DoNotSchedule", "labelSelector": selector, **fields}


def affinity_to(app, kind="podAntiAffinity", key=HOSTNAME, **fields):
    term = {"topologyKey": key, "labelSelector": {"matchLabels": {"app": app}}, **fields}
    return {kind: {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}


def local_class(name="local"):
    fields = {"provisioner": "kubernetes.io/no-provisioner", "volumeBindingMode": "WaitForFirstConsumer"}
    return resource("storage.k8s.io/v1", "StorageClass", name, **fields)


def local_volume(on, storage_class="local", mode="ReadWriteOnce", key=HOSTNAME):
    term = {"matchExpressions": [{"key": key, "operator": "In", "values": [on]}]}
    spec = {
        "storageClassName": storage_class,
        "accessModes": [mode],
        "capacity": {"storage": "1Gi"},
        "local": {"path": "/data"},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [term]}},
    }
    return resource("v1", "PersistentVolume", f"{storage_class}-{on}", spec=spec)


def claim(name="data", storage_class="local", mode="ReadWriteOnce", **spec):
    shape = {"storageClassName": storage_class, "accessModes": [mode], "resources": {"requests": {"storage": "1Gi"}}}
    return resource("v1", "PersistentVolumeClaim", name, spec=shape | spec)


def mounting(name="data"):
    return [{"name": name, "persistentVolumeClaim": {"claimName": name}}]


def quota(**hard):
    return resource("v1", "ResourceQuota", "limit", spec={"hard": {key: str(value) for key, value in hard.items()}})


def snapshot(*bodies):
    return from_documents(Document("test", body) for body in bodies)


def unplanned(*bodies):
    """The only service's model, and a network of its own to place it on."""
    state = ClusterState(snapshot(*bodies), reserve=False)
    (key,) = state.keys
    return state.network, state.service(key).model


def plans(*bodies):
    """What `plan -o json` gives as its services."""
    return [report.service_json(result) for result in offline.plan_all(snapshot(*bodies))[1]]


def plan(*bodies):
    (only,) = plans(*bodies)
    return only


def audit(*bodies):
    """What `audit -o json` gives as its only service, and its exit status."""
    run = cli("audit", "-f", "-", "-o", "json", stdin=bodies)
    assert run.status < 2, run.err
    (only,) = json.loads(run.out)["services"]
    return only | {"exit": run.status}


def nodes_of(result, microservice=None):
    return [each["node"] for each in result["instances"] if microservice in (None, each["microservice"])]


class Run(NamedTuple):
    status: int
    out: str
    err: str


def cli(*arguments, stdin=b""):
    if not isinstance(stdin, bytes):
        stdin = yaml.safe_dump_all(stdin).encode()
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["reliplace", *map(str, arguments)]),
        mock.patch.object(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin))),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as exit_,
    ):
        main.main()
    return Run(exit_.value.code, out.getvalue(), err.getvalue())


def example(name):
    return list(yaml.safe_load_all((ROOT / "examples" / name).read_text()))


def online_boutique_path():
    """Google's Online Boutique manifest is not part of this project. Tests that use it look beside the checkout."""
    path = ROOT.parent / "shared/samples/online-boutique.yaml"
    if not path.exists():
        pytest.skip(f"{path} is absent")
    return path


def within(namespace, *bodies):
    return [body | {"metadata": body["metadata"] | {"namespace": namespace}} for body in bodies]

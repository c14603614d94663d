"""A real control plane with sandbox nodes and operator processes, for tests and benchmarks."""

import json
import re
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from collections import Counter
from unittest import mock

from prometheus_client.parser import text_string_to_metric_families

from hack.controlplane.cluster import free_port
from reliplace.api import units
from reliplace.kube.client import RESOURCES, Client
from reliplace.simulation.sandbox import fleet
from reliplace.simulation.sandbox.kubelet import Kubelet
from tests.support.builders import ROOT

RELIPLACE = [sys.executable, "-m", "reliplace"]
CHART = ROOT / "charts/reliplace"
SYSTEM = "reliplace"
STEERED = "steered"


def eventually(check, timeout=60, every=0.1):
    """The first truthy result of `check`, which may also fail an assertion until then."""
    deadline = time.monotonic() + timeout
    while True:
        try:
            result = check()
            assert result, f"{check.__name__} is still {result!r} after {timeout} s"
        except (AssertionError, LookupError, OSError):
            if time.monotonic() > deadline:
                raise
            time.sleep(every)
        else:
            return result


def consistently(check, seconds):
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        assert check()
        time.sleep(0.1)


def conditions(body):
    return {each["type"]: each for each in body.get("status", {}).get("conditions", [])}


def is_ready(pod):
    return "deletionTimestamp" not in pod["metadata"] and conditions(pod).get("Ready", {}).get("status") == "True"


def instance_of(body):
    labels = body["metadata"]["labels"]
    return labels["reliplace.dev/microservice"], int(labels["reliplace.dev/instance"])


def pin_of(deployment):
    return deployment["spec"]["template"]["metadata"]["annotations"].get("reliplace.dev/node")


class Operator:
    def __init__(self, harness, flags, command=None, port=None, address="127.0.0.1"):
        self.address = address
        self.port = port or free_port()
        self.log = harness.plane.folder / f"operator-{self.port}.log"
        with self.log.open("w") as log:
            command = command or [*RELIPLACE, "run", "--metrics-port", str(self.port), *map(str, flags)]
            self.process = subprocess.Popen(command, env=harness.operator_environment, stdout=log, stderr=log)

    def get(self, path):
        try:
            with urllib.request.urlopen(f"http://{self.address}:{self.port}{path}", timeout=10) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    def samples(self):
        return [s for family in text_string_to_metric_families(self.get("/metrics")[1]) for s in family.samples]

    def metric(self, name, **labels):
        found = [s.value for s in self.samples() if s.name == name and labels.items() <= s.labels.items()]
        return sum(found) if found else None

    def leads(self):
        return self.metric("reliplace_leader") == 1

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()


class Harness:
    """Everything that it starts or makes is gone after `close`."""

    def __init__(self, plane, namespace="default"):
        self.plane = plane
        self.namespace = namespace
        self.operator_environment = plane.environment | {"KUBECONFIG": str(plane.folder / "operator-kubeconfig")}
        self.operators = []
        self._stop = threading.Event()
        self._kubelet = None
        self.start_up = 0.0
        """How long pods take to be ready. Set it before adding nodes."""
        with mock.patch.dict("os.environ", plane.environment):
            self.client = Client()
        if namespace != "default":
            self.kubectl("create", "namespace", namespace)
            eventually(lambda: self.run("kubectl", "-n", namespace, "get", "serviceaccount/default").returncode == 0)

    def install(self, probe=False):
        """The real chart. No container runs here, so operators are local processes with its ServiceAccount's token.

        The API server reaches the webhook through its Service, which is pointed at this machine before any namespace
        is labelled for it.
        """
        values = {
            "replicaCount": 0,
            "probe.enabled": str(probe).lower(),
            "webhook.enabled": "true",
            "webhook.port": free_port(),
            f"webhook.namespaceSelector.matchLabels.{STEERED}": "enabled",
        }
        self.helm("install", "reliplace", CHART, "--create-namespace", *(f"--set={k}={v}" for k, v in values.items()))
        local = {"type": "ExternalName", "externalName": "localhost", "clusterIP": None, "clusterIPs": None}
        self.client.patch("Service", SYSTEM, "reliplace-webhook", {"spec": local})
        self.use_service_account()

    def use_service_account(self):
        self.kubectl("wait", "--for=condition=Established", "-f", ROOT / "crds")
        token = self.run("kubectl", "-n", SYSTEM, "create", "token", "reliplace", "--duration=24h").stdout.strip()
        self.plane.write_kubeconfig(self.plane.folder / "operator-kubeconfig", token, SYSTEM)

    def helm(self, *arguments):
        done = self.run("helm", "--namespace", SYSTEM, *arguments)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def start_operator_with_webhook(self, *flags):
        self.kubectl("label", "--overwrite", "namespace", self.namespace, f"{STEERED}=enabled")
        port = self.client.get("Service", SYSTEM, "reliplace-webhook")["spec"]["ports"][0]["port"]
        operator = self.start_operator("--webhook-port", port, "--webhook-service", "reliplace-webhook", *flags)
        eventually(
            lambda: self.client.get("MutatingWebhookConfiguration", "", "reliplace-webhook")["webhooks"][0][
                "clientConfig"
            ]["caBundle"]
        )
        return operator

    def stop_operators(self):
        for operator in self.operators:
            operator.stop()

    def stop(self):
        for operator in self.operators:
            operator.kill()
        self._stop.set()
        if self._kubelet:
            self._kubelet.join()

    def close(self):
        self.stop()
        kinds = "reliableservices,hpa,deployments,statefulsets,replicasets,poddisruptionbudgets,pods,pvc"
        self.kubectl("delete", kinds, "--all", "--wait=false", "--force")
        self.kubectl("delete", "nodes,clusternetworks,persistentvolumes", "--all", "--wait=false")
        for lease in self.client.items("Lease"):
            if lease["metadata"]["namespace"] != "kube-system":
                self.client.delete("Lease", lease["metadata"]["namespace"], lease["metadata"]["name"])
        self.kubectl("delete", "pods", "--all", "--force")

    def run(self, *command, stdin=None):
        arguments = list(map(str, command))
        return subprocess.run(
            arguments, env=self.plane.environment, input=stdin, text=True, capture_output=True, timeout=180
        )

    def kubectl(self, *arguments, stdin=None):
        done = self.run("kubectl", "-n", self.namespace, *arguments, stdin=stdin)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def apply(self, *bodies):
        self.kubectl("apply", "-f", "-", stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": bodies}))

    def add_nodes(self, nodes):
        for body in nodes:
            body["metadata"]["labels"]["reliplace.dev/sandbox"] = "true"
        fleet.register(self.client, nodes)
        if self._kubelet is None:
            self._kubelet = threading.Thread(
                target=Kubelet(self.client, self.start_up).run, args=(self._stop,), daemon=True
            )
            self._kubelet.start()
        self.wait_for_nodes()

    def wait_for_nodes(self):
        def untainted():
            taints = [t for node in self.client.items("Node") for t in node["spec"].get("taints", [])]
            return all(taint["key"] != "node.kubernetes.io/not-ready" for taint in taints)

        eventually(untainted)

    def start_operator(self, *flags, lead=True):
        operator = Operator(self, flags)
        self.operators.append(operator)
        eventually(lambda: operator.get("/readyz")[0] == 200 and (not lead or operator.leads()))
        return operator

    def get(self, kind, name):
        return self.client.get(kind, self.namespace, name)

    def items(self, kind, service=None):
        selector = {"labelSelector": f"reliplace.dev/service={service}"} if service else {}
        return self.client.items(kind, self.namespace, **selector)

    def status(self, name="shop"):
        return self.get("ReliableService", name).get("status", {})

    def condition(self, kind, name="shop"):
        found = conditions(self.get("ReliableService", name))[kind]
        return found["status"], found["reason"]

    def planned(self, name="shop"):
        return {(each["microservice"], each["index"]): each["node"] for each in self.status(name)["instances"]}

    def ready_pods(self, service="shop"):
        return [pod for pod in self.items("Pod", service) if is_ready(pod)]

    def deploy(self, service, *workloads):
        """The service comes first, so that the workloads' first pods are steered."""
        self.apply(service)
        eventually(lambda: self.status(service["metadata"]["name"]))
        self.apply(*workloads)

    def homes(self, app):
        """The nodes of a workload's ready pods."""
        pods = self.client.items("Pod", self.namespace, labelSelector=f"app={app}")
        return sorted(pod["spec"]["nodeName"] for pod in pods if is_ready(pod))

    def rolled_out(self):
        self.kubectl("rollout", "status", "deployments,statefulsets", "--timeout=60s")

    def warnings(self, name="shop"):
        return {each["reason"]: each["message"] for each in self.status(name).get("warnings", [])}

    def serving(self, microservice):
        return self.get("Service", microservice)["spec"]["selector"].get("reliplace.dev/instance")

    def events(self, reason):
        return [event["message"] for event in self.items("Event") if event["reason"] == reason]

    def at_rest(self, name="shop"):
        """Its status, which must say that all is as planned."""
        body = self.get("ReliableService", name)
        assert body["status"]["observedGeneration"] == body["metadata"]["generation"]
        found = {kind: each["reason"] for kind, each in conditions(body).items()}
        expected = ("Serving", "AsPlanned", "Settled")
        assert (found["Ready"], found["Degraded"], found["Progressing"]) == expected, body["status"]["conditions"]
        return body["status"]

    def settled(self, name="shop", timeout=60):
        """Waits until exactly the planned pods are ready, each on its planned node, and status says so."""

        def as_planned():
            status = self.at_rest(name)
            running = sorted((instance_of(pod), pod["spec"]["nodeName"]) for pod in self.ready_pods(name))
            planned = {(each["microservice"], each["index"]): each["node"] for each in status["instances"]}
            assert running == sorted(planned.items())
            return planned

        return eventually(as_planned, timeout)

    def writes(self):
        """How many writes the API server has had to anything that the operator might write, Leases aside."""
        kinds = {resource.plural for resource in RESOURCES.values()} - {"leases", "configmaps", "endpointslices"}
        counted = Counter()
        for line in self.kubectl("get", "--raw", "/metrics").splitlines():
            if line.startswith("apiserver_request_total{"):
                labels = dict(re.findall(r'(\w+)="(.*?)"', line))
                if labels["verb"] not in ("GET", "LIST", "WATCH") and labels["resource"] in kinds:
                    counted[labels["verb"], labels["resource"]] += float(line.rpartition(" ")[2])
        return counted

    def quiet(self, seconds=2):
        """Waits until nothing has been written for a while."""

        def no_writes():
            before = self.writes()
            time.sleep(seconds)
            return self.writes() == before and before

        return eventually(no_writes, 120)

    def pod_names(self, service="shop"):
        return {instance_of(pod): pod["metadata"]["name"] for pod in self.ready_pods(service)}

    def overbooked(self):
        """The nodes whose pinned Deployments together ask for more CPU than they have."""
        booked = Counter()
        for deployment in self.client.items("Deployment", labelSelector="reliplace.dev/service"):
            for container in deployment["spec"]["template"]["spec"]["containers"]:
                booked[pin_of(deployment)] += units.quantity(container["resources"]["requests"]["cpu"], 1000)
        capacity = {n["metadata"]["name"]: n["status"]["allocatable"]["cpu"] for n in self.client.items("Node")}
        return [name for name, cpu in capacity.items() if booked[name] > units.quantity(cpu, 1000)]

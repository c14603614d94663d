"""The main job, with the image's installation and the chart's pod."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import yaml

from hack.bench import cases
from hack.controlplane.cluster import ControlPlane, free_port
from reliplace.simulation.sandbox import fleet
from tests.support.builders import zones
from tests.support.harness import CHART, Harness, Operator, eventually
from tests.support.pod import Image, can_isolate
from tests.support.relay import Relay, kubeconfig, old_certificates
from tests.support.tools import require


def test_it_places_follows_repairs_and_shows_a_dead_watch(tmp_path):
    require(can_isolate(), "this needs root, for a mount namespace")
    image, port, account = Image(tmp_path), free_port(), tmp_path / "account"
    with ControlPlane() as plane:
        cluster = Harness(plane)
        release = ["reliplace", CHART, f"--set=metrics.port={port},webhook.enabled=true,webhook.port={free_port()}"]
        rendered = {each["kind"]: each for each in yaml.safe_load_all(cluster.helm("template", *release)) if each}
        pod = rendered["Deployment"]["spec"]["template"] | {"metadata": rendered["Deployment"]["metadata"]}
        cluster.helm(
            "install", *release, "--create-namespace", "--set=replicaCount=0,webhook.namespaceSelector.matchLabels.a=b"
        )
        cluster.use_service_account()
        config = json.loads((plane.folder / "operator-kubeconfig").read_text())
        account.mkdir()
        (account / "token").write_text(config["users"][0]["user"]["token"])
        shutil.copyfile(config["clusters"][0]["cluster"]["certificate-authority"], account / "ca.crt")
        api_port = config["clusters"][0]["cluster"]["server"].rpartition(":")[2]
        command = image.command(
            pod, account, {"KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": api_port}
        )
        cluster.operators.append(operator := Operator(cluster, [], command, port))
        probes = {
            kind: pod["spec"]["containers"][0][f"{kind}Probe"]["httpGet"]["path"] for kind in ("liveness", "readiness")
        }
        try:
            eventually(lambda: {operator.get(path)[0] for path in probes.values()} == {200} and operator.leads())
            assert "Uid:\t65532" in Path(f"/proc/{operator.process.pid}/status").read_text()
            assert not Path(f"/proc/{operator.process.pid}/root/etc/passwd").exists()
            cluster.add_nodes(zones(3, 4))
            cluster.apply(cases.boutique())
            planned = cluster.settled()
            assert len(planned) == 22

            # Nothing is listed regularly, so only a live watch can bring an edit.
            cluster.kubectl("patch", "rsvc/shop", "--type=merge", "-p", '{"spec": {"target": 0.99}}')
            edited = time.monotonic()
            eventually(lambda: cluster.condition("TargetMet") == ("True", "TargetMet"), 2, every=0.02)
            print(f"An edit showed in status after {time.monotonic() - edited:.2f} s.")

            fleet.fail(cluster.client, planned["frontend", 0])
            eventually(lambda: planned["frontend", 0] not in cluster.settled().values())

            no_watch = [{"op": "replace", "path": "/rules/0/verbs", "value": ["get", "list"]}]
            cluster.kubectl("patch", "clusterrole/reliplace", "--type=json", "-p", json.dumps(no_watch))
            eventually(lambda: operator.get(probes["readiness"]) == (503, "no watch on: ReliableService\n"))

            authority, certificate = old_certificates(tmp_path / "old", "localhost")
            with Relay(plane, certificate) as relay:
                settings = {"server": relay.url, "certificate_authority": authority, "tls_server_name": "localhost"}
                old = kubeconfig(tmp_path / "config", plane, "kubeconfig", **settings)
                subprocess.run([tmp_path / "installed/bin/reliplace", "audit", "--kubeconfig", old], check=True)
        finally:
            cluster.stop()
            print(operator.log.read_text())

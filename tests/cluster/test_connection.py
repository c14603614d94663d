"""Connecting as kubectl does, and bearing a connection that stalls."""

import json
import threading

import pytest

from hack.controlplane.cluster import free_port
from reliplace.kube.client import Client
from reliplace.kube.errors import ApiError
from reliplace.simulation.sandbox import fleet
from tests.support.builders import micro, service, workload, zones
from tests.support.harness import RELIPLACE, consistently, eventually
from tests.support.relay import Relay, kubeconfig, old_certificates


def test_no_proxy_and_a_tls_server_name_hold_for_watches_too(cluster, tmp_path):
    authority, certificate = old_certificates(tmp_path, "api.internal")
    with Relay(cluster.plane, certificate) as relay:
        settings = {"server": relay.url, "certificate_authority": authority}
        named = kubeconfig(tmp_path / "named", cluster.plane, tls_server_name="api.internal", **settings)
        cluster.operator_environment |= {"HTTPS_PROXY": f"http://127.0.0.1:{free_port()}", "NO_PROXY": "127.0.0.0/8"}
        cluster.add_nodes(zones())
        cluster.start_operator("--kubeconfig", named, "--resync", "1h")
        cluster.apply(service(micro("web")))
        cluster.settled()

        stranger, _ = old_certificates(tmp_path / "other", "api.internal")
        for wrong in (settings, settings | {"certificate_authority": stranger, "tls_server_name": "api.internal"}):
            with pytest.raises(ApiError, match="CERTIFICATE_VERIFY_FAILED"):
                Client(None, str(kubeconfig(tmp_path / "wrong", cluster.plane, **wrong))).items("Node")


def test_a_credential_plugin_is_run_again_when_its_token_is_refused(plane, tmp_path):
    token, script = tmp_path / "token", tmp_path / "plugin"
    version = "client.authentication.k8s.io/v1"
    answer = json.dumps({"apiVersion": version, "kind": "ExecCredential", "status": {"token": "%s"}})
    script.write_text(f"#!/bin/sh\nprintf '{answer}' \"$(cat {token})\"\n")
    script.chmod(0o755)
    token.write_text("revoked")
    user = {"exec": {"apiVersion": version, "command": str(script), "interactiveMode": "Never"}}
    client = Client(None, str(kubeconfig(tmp_path / "config", plane, user=user)))
    token.write_text(plane.token)
    assert client.items("Namespace")


def test_the_settings_are_chosen_as_kubectl_chooses(cluster, tmp_path):
    cluster.apply(workload("web"))
    config = json.loads(cluster.plane.kubeconfig.read_text())
    home, unset, second = tmp_path / ".kube/config", tmp_path / "unset", tmp_path / "second"
    home.parent.mkdir()
    home.write_text(json.dumps(config))
    unset.write_text(json.dumps({key: value for key, value in config.items() if key != "current-context"}))
    second.write_text(json.dumps({"current-context": "absent"}))

    def init(*flags, **variables):
        variables = [f"{key}={value}" for key, value in ({"KUBECONFIG": ""} | variables).items()]
        return cluster.run("env", *variables, *RELIPLACE, "init", "-n", cluster.namespace, *flags)

    in_a_pod = {"KUBERNETES_SERVICE_HOST": "127.0.0.1", "KUBERNETES_SERVICE_PORT": free_port()}
    assert "name: web" in init(HOME=tmp_path, **in_a_pod).stdout
    assert "name: web" in init("--kubeconfig", unset, "--context", "local").stdout
    assert "name: web" in init(KUBECONFIG=f"{home}:{second}").stdout
    assert "no current-context; give --context" in init("--kubeconfig", unset).stderr
    assert "no such file" in init("--kubeconfig", tmp_path / "absent").stderr
    nobody = kubeconfig(tmp_path / "as", cluster.plane, "kubeconfig", {"token": cluster.plane.token, "as": "nobody"})
    assert 'User "nobody" cannot' in init("--kubeconfig", nobody).stderr


def test_a_hung_request_costs_no_leadership_and_a_stalled_lease_watch_no_failover(cluster, tmp_path):
    cluster.add_nodes(zones(3, 1))
    with Relay(cluster.plane) as relay:
        cluster.operator_environment["KUBECONFIG"] = str(
            kubeconfig(tmp_path / "config", cluster.plane, server=relay.url)
        )
        operator = cluster.start_operator("--node-silence", "11s")
        cluster.apply(service(micro("web"), budget=1))
        primary = cluster.settled()["web", 0]

        def renewal():
            return cluster.client.get("Lease", fleet.LEASES, primary)["spec"]["renewTime"]

        hung = []

        def stalls(method, path):
            if method == "PUT" and "/leases/reliplace" in path:
                hung[:] = hung or [threading.get_ident()]
                return hung == [threading.get_ident()]
            return "kube-node-lease" in path and "watch=1" in path

        # The other nodes are heard last, so the primary's is the first and only one to look overdue.
        before = renewal()
        eventually(lambda: renewal() != before)
        consistently(operator.leads, 8)
        relay.stalls = stalls
        consistently(lambda: operator.leads() and cluster.serving("web") == "0", 16)
        assert hung


def test_a_longer_lease_allows_a_longer_silence(cluster):
    cluster.add_nodes(zones())
    cluster.start_operator("--node-silence", "11s")
    cluster.apply(service(micro("web"), budget=1))
    primary = cluster.settled()["web", 0]
    fleet.fail(cluster.client, primary, silently=True)
    cluster.client.patch("Lease", fleet.LEASES, primary, {"spec": {"leaseDurationSeconds": 60}})
    consistently(lambda: cluster.serving("web") == "0", 14)
    eventually(lambda: cluster.serving("web") == "1")

import json
import shutil

import pytest
import yaml

from hack.controlplane.cluster import ControlPlane
from tests.support.builders import ROOT, zones
from tests.support.harness import CHART, SYSTEM, Harness, consistently, eventually, is_ready

EVERYTHING = [
    f"--set={name}.enabled=true" for name in ("webhook", "extender", "serviceMonitor", "prometheusRule", "dashboard")
]


def test_lints_and_renders_every_option(cluster):
    for options in ([], EVERYTHING):
        cluster.helm("lint", "--strict", CHART, *options)
    rendered = {
        each["kind"]: each for each in yaml.safe_load_all(cluster.helm("template", "x", CHART, *EVERYTHING)) if each
    }
    assert rendered["PrometheusRule"]["spec"] == yaml.safe_load((CHART / "files/alerts.yaml").read_text())
    assert json.loads(rendered["ConfigMap"]["data"]["reliplace.json"])["panels"]
    assert rendered["ServiceMonitor"]["spec"]["endpoints"][0]["honorLabels"]
    assert rendered["MutatingWebhookConfiguration"]["webhooks"][0]["failurePolicy"] == "Ignore"
    assert rendered["MutatingWebhookConfiguration"]["metadata"]["annotations"]["admissions.enforcer/disabled"] == "true"
    assert rendered["Deployment"]["spec"]["template"]["spec"]["nodeSelector"] == {"kubernetes.io/os": "linux"}


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ("replicas=3", "replicas"),
        ("operator.cooldown=soon", "cooldown"),
        ("extender.enabled=true,extender.port=8080", "already in use"),
    ],
)
def test_bad_values_fail_at_render(plane, values, words):
    assert words in Harness(plane).run("helm", "template", CHART, "--set", values).stderr


def test_the_service_account_can_do_no_more_than_it_needs(cluster):
    def may(*what):
        return (
            cluster.run("kubectl", "auth", "can-i", f"--as=system:serviceaccount:{SYSTEM}:reliplace", *what).returncode
            == 0
        )

    assert may("create", "deployments")
    for denied in (
        "list secrets",
        "get secrets",
        "update pods",
        "patch nodes",
        "update statefulsets",
        "update reliableservices",
    ):
        assert not may(*denied.split()), denied


def test_install_upgrade_and_uninstall(tmp_path):
    older = shutil.copytree(CHART, tmp_path / "older")
    crd = older / "files/crds/reliableservices.reliplace.dev.yaml"
    crd.write_text(crd.read_text().replace("name: Reliability", "name: Older"))
    with ControlPlane() as plane:
        cluster = Harness(plane)
        cluster.kubectl("create", "namespace", SYSTEM)
        cluster.kubectl("label", "namespace", SYSTEM, "pod-security.kubernetes.io/enforce=restricted")
        cluster.add_nodes(zones(2, 1))
        cluster.helm("install", "reliplace", older, "--wait")
        pods = cluster.client.items("Pod", SYSTEM)
        assert sorted(pod["spec"]["nodeName"] for pod in pods if is_ready(pod)) == ["a1", "b1"]

        cluster.use_service_account()
        operator = cluster.start_operator()
        try:
            cluster.kubectl("apply", "-f", ROOT / "examples/cloud/shop.yaml")
            cluster.settled()
            before = cluster.pod_names()

            assert "OLDER" in cluster.kubectl("get", "reliableservices")
            cluster.helm("upgrade", "reliplace", CHART, "--wait", "--set=operator.cooldown=10m,dashboard.enabled=true")
            eventually(lambda: "RELIABILITY" in cluster.kubectl("get", "reliableservices"))

            assert operator.stop() == 0
            cluster.helm("uninstall", "reliplace", "--wait")
            consistently(lambda: cluster.pod_names() == before, 2)
            assert before["frontend", 0] in cluster.kubectl("get", "endpointslices", "-o", "json")
            cluster.helm("install", "reliplace", CHART, "--set=replicaCount=0")
            cluster.kubectl("delete", "reliableservice/shop", "--timeout=20s")
            eventually(lambda: not cluster.items("Deployment"), 90)
        finally:
            cluster.close()

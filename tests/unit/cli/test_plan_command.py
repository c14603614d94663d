import json

import pytest
import yaml

from reliplace.api.kubernetes import REQUIRED
from reliplace.cluster.pins import without_pin
from tests.support.builders import ROOT, cli, micro, node, service, template


def test_prints_a_table_for_the_built_in_example():
    run = cli("plan", "--example", "cloud")
    assert run.status == 0
    assert "default/shop" in run.out
    assert "frontend" in run.out


def test_json_is_alone_on_standard_output_and_the_status_is_1_when_unplaceable():
    bad = node("a", labels={"reliplace.dev/reliability": "high"})
    run = cli("plan", "-f", "-", "-o", "json", stdin=[bad, service(micro("big", cpu="64"))])
    assert run.status == 1
    assert json.loads(run.out)["services"][0]["placed"] is False
    assert "warning: Node a" in run.err
    assert "microservice big: not enough cpu" in run.err


def test_a_missed_target_is_status_1():
    assert cli("plan", "-f", "-", stdin=[node("a"), service(micro("web"), target=0.999)]).status == 0
    assert cli("plan", "-f", "-", stdin=[node("a"), service(micro("web"), target=0.99999)]).status == 1


def test_flags_override_the_spec():
    run = cli("plan", "--example", "cloud", "--algorithm", "Grd", "--no-refine", "-o", "json")
    assert {each["role"] for each in json.loads(run.out)["services"][0]["instances"]} == {"primary"}


def test_yaml_has_the_pin_in_each_of_the_users_terms():
    terms = [{"matchExpressions": [{"key": key, "operator": "DoesNotExist"}]} for key in ("x", "y")]
    own = template(affinity={"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": terms}}})
    renamed = node("a", labels={"kubernetes.io/hostname": "1e3"})
    run = cli("plan", "-f", "-", "-o", "yaml", stdin=[renamed, service(micro("web", template=own))])
    deployment, web = yaml.safe_load_all(run.out)
    pinned = deployment["spec"]["template"]
    pin = {"key": "kubernetes.io/hostname", "operator": "In", "values": ["1e3"]}
    assert pinned["spec"]["affinity"]["nodeAffinity"][REQUIRED]["nodeSelectorTerms"] == [
        {"matchExpressions": [*term["matchExpressions"], pin]} for term in terms
    ]
    assert "'1e3'" in run.out
    assert without_pin(pinned)["spec"] == own["spec"]
    assert web["metadata"]["name"] == "web"
    assert web["spec"]["selector"].items() <= pinned["metadata"]["labels"].items()


def test_a_node_without_its_own_hostname_label_is_pinned_by_name():
    twins = [node(name, labels={"kubernetes.io/hostname": "localhost"}) for name in "ab"]
    assert "metadata.name" in cli("plan", "-f", "-", "-o", "yaml", stdin=[*twins, service(micro("web"))]).out


@pytest.mark.parametrize("folder", ["crds", "charts/reliplace/files/crds"])
def test_the_crds_have_not_drifted(tmp_path, folder):
    assert cli("crds", "--out", tmp_path).status == 0
    generated = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert {path.name: path.read_text() for path in (ROOT / folder).iterdir()} == generated, (
        f"run: reliplace crds --out {folder}"
    )

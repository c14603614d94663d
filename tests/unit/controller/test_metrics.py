from datetime import UTC, datetime

from prometheus_client import generate_latest
from prometheus_client.parser import text_string_to_metric_families

from reliplace.controller.metrics import COUNTERS, GAUGES, Metrics
from reliplace.planning.policy import Policy
from reliplace.planning.state import ClusterState
from reliplace.reconciliation.reconcile import reconcile
from tests.support.builders import ROOT, micro, network, node, service, snapshot


def test_a_switchs_name_stays_text_in_a_label():
    name = 'a"} 1\nevil{x="\\'
    wiring = network(switches=[{"name": name}], links=[{"from": f"switch/{name}", "to": end} for end in "ab"])
    shop = service(micro("web"), entry={"nodes": ["a"], "calls": [{"to": "web", "bandwidth": "1M"}]})
    state, metrics = (
        ClusterState(snapshot(node("a", cpu="0"), node("b"), wiring, shop)),
        Metrics(lambda: True, lambda: 0.0),
    )
    key = ("default", "shop")
    metrics.set_cluster(state.with_plan(key, reconcile(state, key, Policy(), datetime.now(UTC)).plan))
    samples = [
        s
        for family in text_string_to_metric_families(generate_latest(metrics.registry).decode())
        for s in family.samples
    ]
    assert {s.labels["link"] for s in samples if "link" in s.labels} == {f"switch/{name}--{end}" for end in "ab"}


def test_every_metric_is_in_the_manual():
    page = (ROOT / "docs/metrics.md").read_text()
    assert [name for name in (*GAUGES, *COUNTERS) if f"`reliplace_{name}" not in page] == []

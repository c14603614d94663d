import pytest

from reliplace.planning.inputs.graph import Graph
from tests.support.builders import micro, network, node, plan, service, snapshot


def cluster(*bodies):
    taken = snapshot(*bodies)
    return Graph(taken.nodes.values(), taken.network)


def links(built):
    return {frozenset((link.a, link.b)): link for link in built.topology.links}


def test_nodes_hang_off_their_domains_unless_a_link_touches_them():
    region = {"topology.kubernetes.io/region": "eu"}
    built = cluster(
        node("a", zone="1", labels=region),
        node("bare"),
        node("x", zone="1", labels=region, links=[{"to": "y"}]),
        node("y"),
    )
    expected = [
        ("a", "zone/1"),
        ("zone/1", "region/eu"),
        ("region/eu", "cluster/root"),
        ("bare", "cluster/root"),
        ("x", "y"),
    ]
    assert set(links(built)) == set(map(frozenset, expected))
    assert {ends for ends, link in links(built).items() if link.reliability < 1} == {frozenset("xy")}


def test_when_two_ends_disagree_the_worse_figure_counts():
    a = node("a", links=[{"to": "b", "bandwidth": "1Gbps", "latency": "5ms"}])
    b = node("b", links=[{"to": "a", "bandwidth": "100Mbps", "reliability": 0.9}])
    link = links(cluster(a, b))[frozenset("ab")]
    assert (link.bandwidth, link.latency, link.reliability) == (100e6, 0.005, 0.9)


@pytest.mark.parametrize(
    ("labels", "annotation", "words"),
    [
        ({"reliplace.dev/reliability": "99.9"}, None, "did you mean 0.999?"),
        ({"reliplace.dev/relability": "0.9"}, None, "did you mean 'reliplace.dev/reliability'?"),
        ({}, "[{to: b", "not valid YAML"),
        ({}, "{to: b}", "should be a list"),
        ({}, "[{to: b, bandwith: 1G}]", "did you mean 'bandwidth'?"),
        ({}, "[{to: gone}]", "no such vertex"),
        ({}, "[{to: a}]", "to itself"),
    ],
)
def test_a_malformed_node_warns_there_and_stops_nothing(labels, annotation, words):
    bad = node("a", labels=labels)
    bad["metadata"]["annotations"]["reliplace.dev/links"] = annotation
    ((where, message),) = cluster(bad, node("b")).warnings
    assert where == "a"
    assert words in message
    assert plan(bad, node("b"), service(micro("web")))["placed"]


def test_entry_is_the_access_nodes_or_else_a_load_balancer():
    shop = service(micro("web"))
    assert plan(node("a"), shop)["routes"] == []
    routes = plan(node("a", labels={"reliplace.dev/access": "true"}), shop)["routes"]
    assert routes == [{"from": "@entry/a", "to": "web/0", "paths": [["a"]]}]


def test_a_cycle_that_nobody_calls_is_still_entered():
    shop = service(micro("b", "a"), micro("a", "b", "a"), entry={"nodes": ["x"]})
    assert [(r["from"], r["to"]) for r in plan(node("x"), shop)["routes"]] == [
        ("@entry/x", "a/0"),
        ("a/0", "b/0"),
        ("b/0", "a/0"),
    ]


def test_a_route_runs_through_a_switch_from_caller_to_callee():
    wiring = network(switches=[{"name": "tor"}], links=[{"from": "switch/tor", "to": name} for name in "az"])
    shop = service(micro("web", cpu="2"), entry={"nodes": ["z"]})
    assert plan(node("a"), node("z", cpu="1"), wiring, shop)["routes"][0]["paths"] == [["z", "switch/tor", "a"]]

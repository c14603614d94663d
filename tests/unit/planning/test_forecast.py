"""The forecast, against sums done by hand and against requests followed one by one."""

import random
from collections import Counter
from itertools import combinations

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from hack.bench import cases
from tests.support.builders import (
    adopting,
    audit,
    cli,
    exposing,
    micro,
    network,
    node,
    nodes_of,
    plan,
    running,
    service,
    zones,
)

NODES = zones(3, 4)
DISTRIBUTIONS = [None, "PreferClose", "PreferSameZone", "PreferSameNode"]


def app(homes, calls, distribution=None, fields=None, **spec):
    """Adopted workloads on these nodes. The first is the entry."""
    bodies, microservices = [], []
    for name, nodes in homes.items():
        body, _, *pods = running(name, *nodes)
        own = distribution.get(name) if isinstance(distribution, dict) else distribution
        bodies += [
            body,
            exposing(name, **({"internalTrafficPolicy": own} if own == "Local" else {"trafficDistribution": own})),
            *pods,
        ]
        microservices.append(adopting(body, *calls.get(name, ()), **(fields or {}).get(name, {})))
    return [*NODES, *bodies, service(*microservices, entry={"calls": [{"to": next(iter(homes))}]}, **spec)]


def exposure(result, name):
    return next((each["requestsHit"], each["secondsLost"]) for each in result["exposure"] if each["name"] == name)


def touches(result, kind):
    return sum(each["requestsHit"] for each in result["exposure"] if each["kind"] == kind)


@pytest.mark.parametrize(
    ("distribution", "node_hit", "zone_hit"),
    [(None, 0.5, 0.75), ("PreferSameZone", 0.5, 0.5), ("PreferSameNode", 0.5, 0.5)],
)
def test_two_replicas_of_two_microservices(distribution, node_hit, zone_hit):
    found = audit(*app({"web": ["a1", "b1"], "db": ["a2", "b2"]}, {"web": ["db"]}, distribution))
    assert (exposure(found, "a1"), exposure(found, "zone/a")) == ((node_hit, 50 * node_hit), (zone_hit, 50 * zone_hit))
    noticing = (4 * node_hit + 2 * zone_hit) * 50 * 1e-4 / 600
    assert found["forecast"]["failedShare"] == pytest.approx(noticing + found["reliability"]["unreliability"], rel=1e-4)
    assert found["forecast"]["detectionSeconds"] == 50


def test_a_single_instance_costs_its_share_until_repair():
    bodies = app({"web": ["a1", "b1"], "db": ["c1"]}, {"web": [{"to": "db", "share": 0.3}]})
    found = audit(*bodies, network(nodeDefaults={"repairTime": "20m", "detectionTime": "40s"}))
    assert (exposure(found, "c1"), exposure(found, "a1")) == ((0.3, 360), (0.5, 20))
    assert found["forecast"]["failedShare"] == pytest.approx(0.3 * 3e-4 + 4 * 20 * 1e-4 / 1200, rel=0.01)


def test_an_optional_call_fails_nothing_and_a_lost_quorum_everything():
    homes = {"web": ["a1", "b1"], "ads": ["c1"], "db": ["a2", "a3", "b2"]}
    found = audit(*app(homes, {"web": ["db", {"to": "ads", "optional": True}]}, fields={"db": {"minAvailable": 2}}))
    assert (exposure(found, "c1"), exposure(found, "zone/a")) == ((0, 0), (1, 600))
    assert exposure(found, "a2") == pytest.approx((1 / 3, 50 / 3))


def test_a_call_that_closes_a_cycle_is_made_once():
    found = audit(*app({"web": ["a1", "b1"], "db": ["a2", "b2"]}, {"web": ["db"], "db": ["web"]}))
    assert (exposure(found, "a1")[0], exposure(found, "a2")[0]) == (0.75, 0.5)


def test_a_local_traffic_policy_drops_what_has_no_endpoint_on_its_node():
    found = audit(*app({"web": ["a1", "b1"], "db": ["a1", "b2"]}, {"web": ["db"]}, {"db": "Local"}))
    assert found["forecast"]["failedShare"] == pytest.approx(0.5, abs=1e-3)


def test_standby_loses_everything_for_less_long():
    found = plan(*NODES, service(micro("web", "db"), micro("db"), budget=2))
    serving, spare = nodes_of(found, "web")
    assert (exposure(found, serving), exposure(found, spare)) == ((1, 20), (0, 0))
    assert found["forecast"]["detectionSeconds"] == 20


def test_a_node_that_only_carries_a_call_counts_too():
    nodes = [
        node("a", cpu="1", links=[{"to": "b"}]),
        node("b", cpu="0", reliability=0.99, links=[{"to": "c"}]),
        node("c", cpu="1"),
    ]
    found = plan(*nodes, service(micro("web", {"to": "db", "share": 0.5}, cpu="1"), micro("db", cpu="1")))
    assert 0.005 < found["forecast"]["failedShare"] < 0.75 * found["reliability"]["unreliability"]


@settings(max_examples=25)
@given(st.integers(0, 10**9))
def test_agrees_with_following_every_choice_of_endpoint(seed):
    rng, names = random.Random(seed), ["w", "x", "y", "z"]
    homes = {name: rng.choices(["a1", "a2", "b1", "b2", "c1"], k=rng.randint(1, 4)) for name in names}
    calls = {name: [] for name in names}
    for a, b in combinations(names, 2):
        calls[a] += [{"to": b, "share": rng.choice([1, 0.5, 0.1])}] * (rng.random() < 0.7)
    distribution = {name: rng.choice(DISTRIBUTIONS) for name in names}

    def succeeds(name, on, dead):
        p = float(on not in dead)
        for call in calls[name]:
            ends, how = homes[call["to"]], distribution[call["to"]]
            same_node = [each for each in ends if each == on and how == "PreferSameNode"]
            ends = same_node or [each for each in ends if each[0] == on[0] and how] or ends
            p *= 1 - call["share"] + call["share"] * sum(succeeds(call["to"], each, dead) for each in ends) / len(ends)
        return p

    for each in audit(*app(homes, calls, distribution))["exposure"]:
        dead = {on for nodes in homes.values() for on in nodes if each["name"] in (on, f"zone/{on[0]}")}
        assert each["requestsHit"] == pytest.approx(
            1 - sum(succeeds("w", on, dead) for on in homes["w"]) / len(homes["w"])
        )


def test_locality_is_left_off_where_it_would_flood_an_instance():
    homes = {"web": ["a1", "a2"], "db": ["a3", "b1", "c1"]}
    assert audit(*app(homes, {"web": ["db"]}, "PreferSameZone"))["load"][0] == {
        "microservice": "db",
        "locality": "Zone",
        "busiest": 3,
    }
    shop = service(micro("web", "db", replicas=2), micro("db", replicas=6), traffic={"locality": "Node"})
    found = plan(*NODES, shop)
    assert {each["microservice"]: (each["locality"], each["busiest"]) for each in found["load"]} == {
        "web": ("Node", 1),
        "db": ("Any", 1),
    }
    assert "locality is left off for db: its busiest instance would get 3.0 times" in found["warnings"][0]["message"]
    written = yaml.safe_load_all(cli("plan", "-f", "-", "-o", "yaml", stdin=[*NODES, shop]).out)
    assert [each["spec"].get("trafficDistribution") for each in written if each["kind"] == "Service"] == [
        None,
        "PreferSameNode",
    ]


@pytest.mark.parametrize("replicas", [2, 3])
def test_a_request_to_online_boutique_stays_in_one_cell(replicas):
    nodes = zones(3, 4, pods=8)
    bodies = [*nodes, *cases.running(cases.boutique(0, traffic={"locality": "Node"}), replicas, nodes)]
    found = plan(*(each for each in bodies if each["kind"] != "Pod"))
    assert (touches(found, "node"), touches(found, "domain")) == pytest.approx((2, 1))
    assert max(Counter(nodes_of(found)).values()) == 6, "a rollout has room"


def test_the_backup_goes_to_what_most_requests_need():
    calls = [{"to": "rare", "share": 0.01}, {"to": "usual"}]
    shop = service(micro("web", *calls, replicas=2), micro("rare", reliability=0.99988), micro("usual"), budget=1)
    found = plan(*NODES, shop)
    assert (len(nodes_of(found, "usual")), len(nodes_of(found, "rare"))) == (2, 1)


def test_audit_shows_the_gain_with_locality_and_init_proposes_it():
    env = [{"name": "app", "env": [{"name": "DB", "value": "db:8080"}]}]
    bodies = [*NODES, *running("web", "a1", "b1", containers=env), *running("db", "a2", "b2")]
    found = audit(*bodies)
    shares = [each["forecast"]["failedShare"] for each in (found, found["plan"], found["withLocality"])]
    assert shares == sorted(set(shares), reverse=True)
    assert yaml.safe_load(cli("init", "-f", "-", stdin=bodies).out)["spec"]["traffic"] == {"locality": "Node"}
    assert (
        "locality"
        not in cli("init", "-f", "-", stdin=[*running("web", "a1", containers=env), *running("db", "a2")]).out
    )


@pytest.mark.parametrize("share", [0, -1, 1.5, "most"])
def test_a_share_that_is_no_fraction_is_refused(share):
    run = cli("plan", "-f", "-", stdin=[*NODES, service(micro("web", {"to": "db", "share": share}), micro("db"))])
    assert (run.status, "calls[0].share" in run.err) == (2, True)

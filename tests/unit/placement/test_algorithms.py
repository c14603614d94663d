import copy
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reliplace.model import ENTRY, Call, Link, Microservice, Network, Node, Service, Topology
from reliplace.placement import ALGORITHMS, UnplaceableError, place, srp
from reliplace.placement.draft import realise
from reliplace.planning.state import ClusterState
from tests.support import random_cases
from tests.support.builders import micro, node, nodes_of, plan, plans, service, snapshot
from tests.support.checker import Checker

seeds = st.integers(0, 10**9)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@given(seeds)
def test_every_plan_keeps_every_constraint(algorithm, seed):
    bodies = random_cases.case(seed, tight=True, services=3, algorithm=algorithm, refine=False)
    Checker(bodies, plans(*bodies)).check_constraints()


def test_the_random_cases_reach_every_constraint_and_the_checker_can_fail():
    cases = [random_cases.case(seed, tight=True, services=3, refine=False) for seed in range(80)]
    results = [plans(*bodies) for bodies in cases]
    reasons = " ".join(result["reason"] or "placed" for each in results for result in each)
    for word in ("placed", "cpu", "memory", "pods", "bandwidth", "deadline"):
        assert word in reasons
    bodies, result = next((b, r) for b, r in zip(cases, results, strict=True) if r[0]["routes"])
    result[0]["routes"][0]["paths"][0].append("n0")
    with pytest.raises(AssertionError):
        Checker(bodies, result).check_constraints()


def state_of(network):
    free = {name: network.free(name).tolist() for name in ("memory", "pods")}
    ledger = [network.down, network.protected, network.shared, network.claims, list(network.placements)]
    return copy.deepcopy([network.cpu_used.tolist(), free, ledger])


@given(seeds, st.sampled_from(ALGORITHMS))
def test_a_failed_or_released_placement_leaves_the_network_as_it_was(seed, algorithm):
    state = ClusterState(snapshot(*random_cases.case(seed, tight=True, services=4)), reserve=False)
    for model in [state.service(key).model for key in state.keys]:
        before = state_of(state.network)
        try:
            state.network.release(place(state.network, model, algorithm))
        except UnplaceableError:
            assert state_of(state.network) == before
        else:
            assert state_of(state.network) == before
            place(state.network, model, algorithm)


@settings(max_examples=8)
@given(seeds)
def test_the_order_of_the_input_does_not_matter(seed):
    bodies = random_cases.case(seed, tight=True, services=2)
    shuffled, rng = copy.deepcopy(bodies), random.Random(seed)
    for body in shuffled:
        for items in (body["spec"].get("links", []), body["spec"].get("microservices", [])):
            rng.shuffle(items)
            for item in items:
                rng.shuffle(item.get("calls", []))
    rng.shuffle(shuffled)
    assert plans(*shuffled) == plans(*bodies)


@given(seeds)
def test_pruning_chooses_a_node_as_good_as_a_scan_of_every_node(seed):
    pruned = srp._Search._best

    def checked(self, m, ranked, node_down):
        chosen = pruned(self, m, ranked, node_down)
        scores = {each: self._score(m, each, node_down[each], float("inf")) for each in ranked}
        assert scores.get(chosen, float("inf")) == pytest.approx(min(scores.values(), default=float("inf")), rel=1e-6)
        return chosen

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(srp._Search, "_best", checked)
        plans(*random_cases.case(seed, nodes=(6, 16), tight=True, services=2, refine=False))


def test_backtracks_when_the_best_node_strands_a_callee():
    nodes = [node("best", cpu="1", reliability=0.99999), node("roomy", cpu="4", reliability=0.99)]
    shop = service(micro("a", {"to": "b", "deadline": "100us"}, cpu="1"), micro("b", cpu="1"), refine=False)
    assert nodes_of(plan(*nodes, shop)) == ["roomy", "roomy"]


def test_the_weakest_microservice_gets_the_backup():
    shop = service(micro("a", "b", "c"), micro("b", reliability=0.99), micro("c"), budget=1, refine=False)
    assert len(nodes_of(plan(node("x"), node("y"), shop), "b")) == 2


def test_any_budget_is_spent():
    assert len(plan(node("x"), node("y"), service(micro("a"), budget=7, refine=False))["instances"]) == 8


@pytest.mark.parametrize(("algorithm", "expected"), [("SRP", "near"), ("SRP-S", "other")])
def test_srp_s_avoids_a_path_that_another_backup_could_take(algorithm, expected):
    nodes = [Node("entry", 0), Node("home", 1000, 1, 1), Node("near", 9000, 0.999), Node("other", 9000, 0.998)]
    links = [Link("entry", "home", 1), Link("entry", "near", 1, bandwidth=10), Link("entry", "other", 1, bandwidth=10)]
    network = Network(Topology(nodes, links, shared_bandwidth_ratio=2))

    def request(name, cpu):
        return Service(name, [Microservice("m", cpu, 0.9)], [Call(ENTRY, 0, 6)], entry_nodes=(0,), backup_budget=1)

    realise(network, request("rival", 400), [[1, 2]])
    placement = place(network, request("ours", 600), algorithm)
    assert [network.topology.names[v] for v in placement.hosts[0]] == ["home", expected]


def test_baselines_differ_as_described():
    nodes = [node("a", reliability=0.99), node("b", reliability=0.9999), node("c", reliability=0.999)]

    def placed_by(algorithm, budget):
        shop = service(micro("leaf"), micro("hub", "leaf"), micro("top", "hub", "leaf"), budget=budget)
        shop["spec"] |= {"algorithm": algorithm, "refine": False}
        return plan(*nodes, shop)

    assert nodes_of(placed_by("Grd", 3)) == ["b"] * 3
    assert nodes_of(placed_by("Grd-B", 3)) == ["b"] * 6
    assert len(nodes_of(placed_by("RRSP", 1), "top")) == 2
    daip = placed_by("DAIP", 9)
    assert all(sorted(nodes_of(daip, name)) == ["b", "c"] for name in ("leaf", "hub", "top"))

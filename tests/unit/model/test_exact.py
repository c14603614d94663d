import random
from itertools import combinations

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from reliplace.model import ENTRY, Call, Junction, Link, Microservice, Network, Node, Service, Topology, assess
from reliplace.model.bounds.local import local_bounds
from reliplace.model.bounds.solver import THOROUGH, Effort
from reliplace.model.bounds.structure import structure_of
from reliplace.placement.draft import realise
from reliplace.planning.analysis import offline
from tests.support import random_cases
from tests.support.builders import micro, node, plan, service, snapshot, zones
from tests.support.checker import Checker

seeds = st.integers(0, 10**9)


def small_case(seed, nines):
    bodies = random_cases.case(seed, (2, 5), (1, 4), (0, 3), nines, tight=seed % 2, refine=False)
    bodies[-1]["spec"]["algorithm"] = ["SRP", "DAIP"][seed % 3 > 0]
    result = plan(*bodies)
    checker = Checker(bodies, [result])
    assume(result["placed"] and checker.component_count(result) <= 17)
    return bodies, result, checker.enumerated_down(result)


@settings(max_examples=100)
@given(seeds)
def test_matches_enumeration_of_every_state(seed):
    _, result, down = small_case(seed, (0.5, 3))
    figures = result["reliability"]
    assert figures["unreliability"] == pytest.approx(down, rel=1e-10)
    assert figures["lower"] == figures["exact"] == figures["upper"]


@settings(max_examples=100)
@given(seeds)
def test_matches_enumeration_with_quorums_and_pods_behind_services(seed):
    bodies = random_cases.with_replicas(random_cases.case(seed, (2, 5), (1, 3), (0, 1), (0.5, 3), refine=False), seed)
    result = plan(*bodies)
    checker = Checker(bodies, [result])
    assume(result["placed"] and checker.component_count(result) <= 18)
    assert result["reliability"]["unreliability"] == pytest.approx(checker.enumerated_down(result), rel=1e-10)


@given(seeds)
def test_the_bounds_for_large_services_hold_where_the_figure_is_known(seed):
    rng, network = random.Random(seed), zoned_network(6, 1 - 10 ** -(1 + seed % 3), 0.999)
    sizes = [rng.randint(1, 3) for _ in range(rng.randint(2, 3))]
    microservices = [Microservice(f"m{m}", min_available=rng.randint(1, n)) for m, n in enumerate(sizes)]
    calls = [Call(a, b, reliability=0.99) for a, b in combinations(range(len(sizes)), 2)]
    model = Service("s", microservices, [Call(ENTRY, 0, reliability=1), *calls])
    placement = realise(network, model, [rng.choices(range(4, 10), k=n) for n in sizes])
    links = tuple((call.caller + 1, call.callee + 1, 0.01) for call in calls)
    known, found = assess(network, placement), local_bounds(structure_of(network, placement)[0], links, THOROUGH)
    assert found.lower <= known.upper * (1 + 1e-9)
    assert known.lower * (1 - 1e-9) <= found.upper <= 1.2 * known.upper


@given(seeds, st.sampled_from([30, 300, 3000, 10**6]))
def test_the_bounds_hold_however_little_work_is_allowed(seed, limit):
    bodies, _, down = small_case(seed, (1, 3))
    state, (result,) = offline.plan_all(snapshot(*bodies))
    found = assess(state.network, result.evaluation.numbered.placement, effort=Effort(0, limit))
    assert found.lower * (1 - 1e-9) <= down <= found.upper * (1 + 1e-9)
    assert limit < 10**6 or found.upper - found.lower <= 0.01 * down


@pytest.mark.parametrize("seed", [1, 4, 6])
def test_matches_sampling_on_a_large_case(seed):
    bodies = random_cases.case(seed, (15, 20), (7, 8), (6, 7), nines=(1.5, 2.5), algorithm="DAIP", refine=False)
    result = plan(*bodies)
    figures, samples = result["reliability"], 200_000
    down = figures["unreliability"]
    assert figures["upper"] - figures["lower"] <= 0.01 * down
    assert Checker(bodies, [result]).sampled_down(result, samples) == pytest.approx(
        down, abs=4 * (down / samples) ** 0.5
    )


def zoned_network(count, node_reliability, zone_reliability):
    nodes = [Node(f"n{i:02}", 10**6, node_reliability, domains=(f"z{i % 3}",)) for i in range(count)]
    junctions = [Junction("root"), *(Junction(f"z{i}", zone_reliability) for i in range(3))]
    links = [Link(n.name, n.domains[0], 1) for n in nodes] + [Link("root", f"z{i}", 1) for i in range(3)]
    return Network(Topology(nodes, links, junctions))


def test_many_nines_keep_their_digits():
    network = zoned_network(3, 1 - 2**-20, 1)
    lone = Service("s", [Microservice("m", reliability=1)], [Call(ENTRY, 0, reliability=1)], backup_budget=2)
    assert assess(network, realise(network, lone, [[4, 5, 6]])).down == pytest.approx(2**-60, rel=1e-9, abs=0)


def test_many_replicas_still_get_tight_bounds():
    network = zoned_network(30, 0.999, 0.99)
    chain = Service("s", [Microservice(f"m{i}") for i in range(5)], [Call(i - 1, i) for i in range(5)])
    found = assess(network, realise(network, chain, [[4 + (7 * m + i) % 30 for i in range(12)] for m in range(5)]))
    assert found.lower == pytest.approx(0.01**3, rel=0.01)
    assert found.upper == pytest.approx(0.01**3, rel=0.01)


def test_single_points_of_failure_and_their_shares():
    result = plan(
        node("n1", zone="a", reliability=0.99), service(micro("web", {"to": "ads", "optional": True}), micro("ads"))
    )
    assert result["singlePointsOfFailure"][0] == {"kind": "node", "name": "n1"}
    assert {each["name"] for each in result["singlePointsOfFailure"]} == {"n1", "zone/a", "web/0"}
    assert result["likeliestFailures"][0]["share"] == pytest.approx(0.01 / (1 - 0.99 * 0.9999**2))


def test_a_shared_zone_counts_once_where_the_papers_model_counts_it_twice():
    shop = service(
        micro("a", {"to": "b", "reliability": 1}, cpu="3", reliability=1), micro("b", cpu="3", reliability=1)
    )
    figures = plan(*zones(1, 2, reliability=0.9), shop)["reliability"]
    assert figures["exact"] == pytest.approx(0.9**2 * 0.9999, rel=1e-12)
    assert figures["model"] < figures["exact"]

from dataclasses import replace

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from hack.bench import cases
from reliplace.model import assess
from reliplace.model.forecast import Forecaster
from reliplace.placement import UnplaceableError, exhaustive_optimum, place, zone_spread
from reliplace.placement.draft import realise
from tests.support import random_cases
from tests.support.builders import micro, node, nodes_of, plan, plans, service, unplanned, zones
from tests.support.checker import Checker

seeds = st.integers(0, 10**9)
few = settings(max_examples=15)


def refined(network, request):
    return place(network, request, refine=True)


def outcome(bodies, algorithm):
    network, model = unplanned(*bodies)
    try:
        placement = algorithm(network, model)
    except UnplaceableError:
        return 1.0, None, None
    return assess(network, placement).down, network, placement


@few
@given(seeds)
def test_refined_plans_keep_every_constraint(seed):
    bodies = random_cases.case(seed, tight=True, services=2)
    Checker(bodies, plans(*bodies)).check_constraints()


@few
@given(seeds)
def test_never_worse_than_srp_s_or_zone_spread(seed):
    bodies = random_cases.case(seed, tight=seed % 2)
    assert outcome(bodies, refined)[0] <= min(outcome(bodies, each)[0] for each in (place, zone_spread)) * (1 + 1e-9)


@few
@given(seeds)
def test_every_backup_buys_something(seed):
    down, network, placement = outcome(random_cases.case(seed, budget=(2, 6)), refined)
    assume(placement)
    network.release(placement)
    for m, position, _ in placement.instances():
        layout = [list(nodes) for nodes in placement.layout]
        del layout[m][position]
        if layout[m] and (fewer := realise(network, placement.service, layout)):
            assert assess(network, fewer).down > down
            network.release(fewer)


def test_spends_nothing_where_nothing_can_be_bought():
    shop = service(micro("a", {"to": "b", "optional": True}, reliability=1), micro("b"), budget=5)
    assert plan(node("only"), shop)["backupsUsed"] == 0


@pytest.mark.parametrize("seed", range(12))
def test_reaches_the_optimum_of_tiny_cases(seed):
    bodies = random_cases.case(seed, (3, 4), (2, 3), (1, 2))
    least = outcome(bodies, exhaustive_optimum)[0]
    assert outcome(bodies, lambda n, s: refined(n, replace(s, balancing=())))[0] == pytest.approx(least, rel=0.01)


@few
@given(seeds)
def test_downtime_is_given_up_only_for_fewer_failed_requests(seed):
    def figures(**changes):
        down, network, placement = outcome(bodies, lambda n, s: refined(n, replace(s, **changes)))
        assume(placement)
        forecaster = Forecaster(network, unplanned(*bodies)[1])
        return down, forecaster.forecast(list(map(tuple, placement.hosts)), down).failed_share

    bodies = random_cases.case(seed, tight=seed % 2)
    (down, failed), (least_down, its_failed) = figures(), figures(balancing=())
    assert failed <= its_failed * (1 + 1e-9)
    assert down <= 1.5 * least_down * (1 + 1e-9)


def test_packs_two_copies_of_the_graph_in_separate_zones():
    bodies = [*zones(3, 4, pods=8, reliability=0.999), cases.boutique(11, {"reliability": 1})]
    result = plan(*bodies)
    assert len(set(nodes_of(result))) == 4
    assert result["singlePointsOfFailure"] == []
    assert result["reliability"]["unreliability"] < outcome(bodies, zone_spread)[0] / 2


def test_avoids_overloading_a_node_that_others_rely_on():
    nodes = [node("shared", cpu="3", reliability=0.99999, high=0.9995), node("spare", cpu="2", reliability=0.9994)]
    first, second = (service(micro("m", cpu="800m"), name=name) for name in ("a", "b"))
    assert [nodes_of(each) for each in plans(*nodes, first, second)] == [["shared"], ["shared"]]  # Never worse.

    # With a backup, the second service can do better than SRP-S either way, and chooses to spare the first.
    nodes += [node("third", cpu="2", reliability=0.9994)]
    second["spec"]["backups"]["budget"] = 1
    assert sorted(nodes_of(plans(*nodes, first, second)[1])) == ["spare", "third"]
    assert "shared" in nodes_of(plan(*nodes, second))


def test_kept_instances_stay():
    network, model = unplanned(*zones(3, 2), service(micro("a", "b"), micro("b"), budget=2))
    c2 = network.topology.index["c2"]
    placement = place(network, model, refine=True, keep=[[c2], []])
    assert placement.hosts[0][0] == c2
    assert not assess(network, placement).single_points_of_failure

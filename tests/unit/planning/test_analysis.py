import json

from tests.support.builders import adopting, cli, micro, node, nodes_of, service, workload, zones


def explained(*flags, bodies):
    run = cli("plan", "-f", "-", "-o", "json", *flags, stdin=bodies)
    return run.status, json.loads(run.out)["services"][0]


def test_without_a_zone_says_what_survives_and_moves_only_what_was_there():
    bodies = [*zones(), service(micro("web", "db"), micro("db"), budget=2)]
    _, before = explained(bodies=bodies)
    zone = nodes_of(before)[0][0]
    status, after = explained("--without", f"zone/{zone}", bodies=bodies)
    loss = after["without"]
    assert (status, loss["survives"]) == (0, True)
    assert loss["reliabilityUntilRepaired"] < 0.9999 < after["reliability"]["exact"]
    assert [(m["microservice"], m["from"]) for m in loss["moves"]] == [
        (i["microservice"], i["node"]) for i in loss["lostInstances"]
    ]
    assert len(loss["moves"]) == 2
    assert not any(name.startswith(zone) for name in nodes_of(after))


def test_without_the_only_node_nothing_survives():
    status, after = explained("--without", "a", bodies=[node("a"), service(micro("web"))])
    assert (status, after["placed"], after["without"]["survives"]) == (1, False, False)
    assert "not ready" in after["reason"]


def test_without_a_switch_routes_around_it():
    after = json.loads(cli("plan", "--example", "edge", "--without", "switch/floor-1", "-o", "json").out)["services"][0]
    assert after["without"]["survives"]
    assert after["routes"]
    assert "floor-1" not in json.dumps(after["routes"])


def test_without_something_unknown_is_bad_input():
    run = cli("plan", "--example", "cloud", "--without", "eu-1a")
    assert (run.status, run.out) == (2, "")
    assert "did you mean 'zone/eu-1a'?" in run.err


def test_the_sweep_finds_the_least_budget_even_beyond_the_specs():
    status, result = explained(
        "--sweep-budget", bodies=[*zones(), service(micro("web", "db"), micro("db"), target=0.99999)]
    )
    figures = [row["reliability"]["exact"] for row in result["sweep"]["budgets"]]
    assert (status, result["sweep"]["leastBudget"]) == (1, 2)
    assert figures == sorted(figures)
    assert figures[0] == result["reliability"]["exact"]
    assert figures[1] < 0.99999 <= figures[2]


def test_a_sweep_grows_adopted_workloads_but_no_store():
    bodies = [workload("web"), workload("ledger", kind="StatefulSet")]
    bodies.append(service(adopting(bodies[0], "ledger"), adopting(bodies[1])))
    run = cli("plan", "-f", "-", "--sweep-budget", "-o", "json", stdin=[*zones(), *bodies])
    budgets = json.loads(run.out)["services"][0]["sweep"]["budgets"]
    assert [each["replicas"] for each in budgets[:2]] == [{"ledger": 1, "web": 1}, {"ledger": 1, "web": 2}]

import json
import statistics

import networkx as nx
import numpy as np
import pytest

from reliplace.model import ENTRY, Call, Link, Microservice, Network, Node, Service, Topology
from reliplace.placement.draft import realise
from reliplace.simulation import workload
from reliplace.simulation.engine import Experiment, simulate_run, site_of
from reliplace.simulation.parameters import Parameters
from reliplace.simulation.running import Running
from tests.support.builders import ROOT, cli

SMALL = ("--runs", 3, "--nodes", 15, "--requests", 25, "--edge-probability", 0.4, "--link-failure-rate", 1e-3)


def simulated(*flags):
    run = cli("simulate", "-o", "json", *flags)
    assert run.status == 0, run.err
    found = json.loads(run.out)["algorithms"]
    for figures in found.values():
        assert figures.pop("placementMs") > 0
    return found


def test_results_depend_on_the_seed_alone():
    together = simulated(*SMALL, "--jobs", 1, "--algorithms", "Grd,SRP")
    assert together["Grd"]["failures"] > 0
    assert simulated(*SMALL, "--jobs", 2, "--algorithms", "Grd,SRP") == together
    assert simulated(*SMALL, "--jobs", 1, "--algorithms", "srp") == {"SRP": together["SRP"]}
    assert simulated(*SMALL, "--jobs", 1, "--algorithms", "Grd,SRP", "--seed", 1) != together


def test_with_nothing_that_can_fail_nothing_fails():
    perfect = [f"--{part}-failure-rate=0" for part in ("link", "microservice", "call")]
    perfect += ["--low-load-reliability=1", "--high-load-reliability=1"]
    found = simulated("--runs", 1, "--requests", 8, "--algorithms", "Grd,Grd-B,RRSP,DAIP,SRP,SRP-S,SRP-S+", *perfect)
    assert {(figures["failures"], figures["placed"]) for figures in found.values()} == {(0, 8)}


def test_a_rejected_request_is_no_failure():
    found = simulated(*SMALL, "--jobs", 1, "--cpu-scale", 1000, "--algorithms", "SRP")["SRP"]
    assert (found["placed"], found["failures"], found["bandwidthMBps"]) == (0, 0, 0)


def test_requests_arrive_at_the_nodes_of_lowest_degree():
    site = site_of(Experiment(()), 0)
    degrees = [len(links) for links in site.topology.link_between]
    assert [degrees[v] for v in sorted(site.access, key=degrees.__getitem__)] == sorted(degrees)[:10]


def test_drawing_a_lifetime_is_the_same_as_drawing_every_step():
    ages = [workload._age_at_failure(0.01, draw) for draw in np.random.default_rng(0).exponential(size=20_000)]
    survival = 1.0
    for step in range(1, 20):
        survival *= np.exp(-0.01 * step)
        assert workload.failed_by(0.01, step) == pytest.approx(1 - survival)
        assert np.mean(np.array(ages) <= step) == pytest.approx(1 - survival, abs=0.012)


def test_observed_failures_agree_with_the_exact_forecast():
    rates = {f"{part}_failure_rate": 1e-3 for part in ("link", "microservice", "call")}
    parameters = Parameters(nodes=8, edge_probability=0.5, requests=15, microservices=(2, 2), **rates)
    runs = [simulate_run(Experiment(("DAIP",), parameters, forecasts=True), run)["DAIP"] for run in range(120)]
    errors = [sum(failed - exact for _, exact, failed in run.forecasts) for run in runs]
    assert statistics.fmean(run.failures for run in runs) > 0.3
    assert abs(statistics.fmean(errors)) < 3 * statistics.stdev(errors) / len(errors) ** 0.5


def test_backups_contend_for_a_shared_link():
    nodes = [Node(name, 1000) for name in ("entry", "home", "spare")]
    links = [Link("entry", "home", bandwidth=100), Link("entry", "spare", bandwidth=10)]
    network, dead = Network(Topology(nodes, links, shared_bandwidth_ratio=2)), set()

    def start(name):
        service = Service(name, [Microservice("m")], [Call(ENTRY, 0, bandwidth=6)], (0,), backup_budget=1)
        return Running(network, workload.Request(service, 1, 9, {}), realise(network, service, [[1, 2]]), dead)

    first, second = start("a"), start("b")
    assert [first.is_up(1), second.is_up(1), network.protected] == [True, True, [12, 0]]
    dead.add(1)
    assert [first.is_up(2), second.is_up(2), network.protected] == [True, False, [12, 6]]
    first.release()
    second.release()
    assert network.protected == network.shared == [0, 0]


def test_graphml_and_node_link_json_give_the_same_results(tmp_path):
    graph = nx.petersen_graph()
    nx.write_graphml(graph, tmp_path / "net.graphml")
    (tmp_path / "net.json").write_text(json.dumps(nx.node_link_data(graph, edges="links")), encoding="utf-16")
    first, second = (simulated(*SMALL, "-j1", "--topology", tmp_path / name) for name in ("net.graphml", "net.json"))
    assert first == second
    assert first["SRP"]["placed"] > 0


def test_node_manifests_are_a_topology():
    assert simulated("--runs", 1, "--requests", 5, "--topology", ROOT / "examples/edge")["SRP"]["placed"] > 0


@pytest.mark.parametrize(
    ("flags", "stdin", "words"),
    [
        (["--algorithms", "SPR"], b"", "unknown algorithm 'SPR'"),
        (["--node-cpu", "16:8"], b"", "--node-cpu: the low end comes first"),
        (["--low-load-reliability", "99.9"], b"", "--low-load-reliability"),
        (["--edge-probability", "0"], b"", "almost never connected"),
        (["--topology", "-"], b"<graphml>", "not valid GraphML"),
        (["--topology", "-"], b'{"nodes": [{"id": 1}], "edges": [{"source": 1, "target": 2}]}', "edges[0]"),
    ],
)
def test_bad_input(flags, stdin, words):
    run = cli("simulate", "--runs", 1, *flags, stdin=stdin)
    assert run.status == 2
    assert words in run.err

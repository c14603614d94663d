"""Exactness, quality and speed of placement.   hack/benchmark placement [SECTION...]"""

import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import replace

import networkx as nx
import topohub

from hack.bench import cases
from hack.bench.output import table
from hack.bench.timing import timed
from reliplace.model import assess
from reliplace.placement import UnplaceableError, exhaustive_optimum, place, zone_spread
from tests.support import random_cases
from tests.support.builders import network, plan, unplanned, zones
from tests.support.checker import Checker

SNDLIB = [
    "abilene",
    "atlanta",
    "cost266",
    "france",
    "geant",
    "germany50",
    "india35",
    "janos-us",
    "newyork",
    "nobel-eu",
    "nobel-germany",
    "nobel-us",
    "norway",
    "pioro40",
    "polska",
    "sun",
    "ta1",
    "ta2",
    "zib54",
]


def refined(net, service):
    return place(net, service, refine=True)


def most_reliable(net, service):
    return refined(net, replace(service, balancing=()))


def downtime(bodies, algorithm, backups=None):
    """The exact probability of being down, and the backups used."""
    network, model = unplanned(*bodies)
    if backups is not None:
        model.backup_budget = backups
    placement = algorithm(network, model)
    return assess(network, placement).down, placement.backups_used


def exactness():
    for title, varied in (
        ("single instances", lambda bodies, _: bodies),
        ("quorums and shared Services", random_cases.with_replicas),
    ):
        worst, compared, seed = 0.0, 0, 0
        while compared < 500:
            seed += 1
            bodies = random_cases.case(seed, (2, 5), (1, 4), (0, 3), (0.5, 3), tight=seed % 2, refine=seed % 3 == 0)
            result = plan(*(bodies := varied(bodies, seed)))
            if result["placed"] and (checker := Checker(bodies, [result])).component_count(result) <= 20:
                worst = max(worst, abs(result["reliability"]["unreliability"] / checker.enumerated_down(result) - 1))
                compared += 1
        print(f"Against enumeration, {compared} cases with {title}: the largest relative error is {worst:.1e}.\n")
    rows, samples = [], 1_000_000
    for seed in range(40):
        bodies = random_cases.case(seed, (20, 40), (8, 11), (8, 11), nines=(1.7, 2.7))
        if (result := plan(*bodies))["placed"] and len(rows) < 10:
            checker, figures = Checker(bodies, [result]), result["reliability"]
            down, sampled = figures["unreliability"], checker.sampled_down(result, samples, seed)
            error = (sampled - down) / math.sqrt(down * (1 - down) / samples)
            gap = (figures["upper"] - figures["lower"]) / down
            rows.append(
                [checker.component_count(result), f"{down:.4e}", f"{gap:.3%}", f"{sampled:.4e}", f"{error:+.1f}"]
            )
    table(["Parts that can fail", "Exact", "Gap between bounds", "Sampled, 10^6 states", "Standard errors apart"], rows)


def best_known():
    rows = []
    for pods, budget, best in ((4, 11, 6.1e-6), (8, 11, 5.0e-6), (30, 11, 3.7e-6), (8, 5, 1.7e-3)):
        bodies = [*zones(3, 4, pods=pods, cpu="64", reliability=0.999), cases.boutique(budget, {"reliability": 1})]
        found = [downtime(bodies, each)[0] for each in (place, zone_spread, refined)]
        rows.append([pods, budget, *(f"{each:.2e}" for each in found), f"{best:.1e}", f"{found[-1] / best:.3f}"])
    table(["Pods a node", "Budget", "SRP-S", "Zone spread", "Refined", "Best known", "Refined / best"], rows)


def _against_optimum(seed):
    nines = (1, 3) if seed % 4 == 0 else (2, 4)
    bodies = random_cases.case(seed, (3, 5), (2, 4), (1, 3), nines, tight=seed % 3 == 0)
    try:
        least = downtime(bodies, exhaustive_optimum)[0]
    except UnplaceableError:
        return None
    with suppress(UnplaceableError):
        return [downtime(bodies, each)[0] / least for each in (most_reliable, refined)]
    return math.inf, math.inf


def optimum():
    with ProcessPoolExecutor() as pool:
        ratios = list(filter(None, pool.map(_against_optimum, range(2000, 2215))))[:200]
    rows = [
        [title, f"{sum(ratio <= 1.01 for ratio in each)} of {len(each)}", f"{max(each):.2f}"]
        for title, each in zip(("downtime", "failed requests"), zip(*ratios, strict=True), strict=True)
    ]
    table(["Refined for", "Within 1% of the least downtime", "Worst ratio"], rows)


def spread():
    services = [cases.boutique(budget) for budget in (3, 11, 16)] + [cases.random_service(6, seed) for seed in (1, 2)]
    families = {
        "Zones, identical nodes": [
            cases.zoned(n, z, pods=p) for n, z, p in ((6, 3, 8), (12, 3, 4), (30, 2, 110), (60, 5, 8))
        ],
        "Zones, mixed nodes": [cases.zoned(n, z, mixed=True) for n, z in ((9, 3), (40, 2), (200, 4))],
    }
    graphs = [nx.node_link_graph(topohub.get(f"sndlib/{name}"), edges="edges") for name in SNDLIB]
    families["SNDlib, load balancer"] = [cases.linked(graph) for graph in graphs]
    families["SNDlib, two entry nodes"] = [cases.linked(graph, access=2) for graph in graphs]
    rows = []
    with ProcessPoolExecutor() as pool:
        for name, clusters in families.items():
            ratios = list(pool.map(_against_spread, [[*nodes, each] for nodes in clusters for each in services]))
            rows.append([name, len(ratios), *(f"{f(ratios):.2f}" for f in (min, statistics.median, max))])
    table(["Clusters", "Cases", "Zone spread / refined: least", "median", "most"], rows)


def _against_spread(bodies):
    down, backups = downtime(bodies, refined)
    return downtime(bodies, zone_spread, backups)[0] / down


def speed_cases():
    with_bandwidth = cases.boutique(call={"bandwidth": "10Mbps"})
    random_graph, ring = nx.gnp_random_graph(500, 0.02, seed=1), nx.connected_watts_strogatz_graph(500, 4, 0.05, seed=1)
    return {
        "11 microservices, 500 zoned nodes": [*cases.zoned(500), cases.boutique()],
        "11 microservices, 5,000 zoned nodes": [*cases.zoned(5000), cases.boutique()],
        "11 microservices, 5,000 zoned nodes, all different": [*cases.zoned(5000, mixed=True), cases.boutique()],
        "11 microservices, 5,000 zoned nodes, 4 pods each": [*cases.zoned(5000, pods=4), cases.boutique()],
        "11 microservices, 500 nodes, random links": [*cases.linked(random_graph, access=2), with_bandwidth],
        "11 microservices, 500 identical nodes, long paths": [*cases.linked(ring, 2, mixed=False), with_bandwidth],
        "64 microservices, 500 zoned nodes": [*cases.zoned(500), cases.random_service(64), network()],
        "64 microservices, 500 zoned nodes, all different": [*cases.zoned(500, mixed=True), cases.random_service(64)],
    }


_MEASURED = """
import resource, sys, time
from reliplace.cluster import snapshot
from reliplace.files import reading
from reliplace.planning.analysis import offline
taken = snapshot.from_documents(reading.read(sys.argv[1:]))
started = time.perf_counter()
_, (result,) = offline.plan_all(taken)
found = result.evaluation.assessment
peak = next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1]
print(time.perf_counter() - started, int(peak) / 1024, found.down, (found.upper - found.lower) / found.down)
"""


def speed():
    """Each in a new process: the graph is built, the service placed and refined, and the result evaluated."""
    rows = []
    for name, bodies in speed_cases().items():
        with tempfile.NamedTemporaryFile("w", suffix=".json") as file:
            json.dump({"kind": "List", "items": bodies}, file)
            file.flush()
            runs = []
            for _ in range(3):
                started = time.perf_counter()
                out = subprocess.run([sys.executable, "-c", _MEASURED, file.name], stdout=subprocess.PIPE, check=True)
                runs.append([*map(float, out.stdout.split()), time.perf_counter() - started])
        seconds, megabytes, down, gap, whole = sorted(runs)[1]
        rows.append([name, f"{seconds:.2f}", f"{whole:.2f}", f"{megabytes:.0f}", f"{down:.2e}", f"{gap:.3%}"])
    table(["Case", "Seconds", "With start-up and reading", "Peak MB", "Down", "Gap between bounds"], rows)


def replicas():
    """Whole commands, start-up and reading included. The 45 microservices make 152 calls, as Train Ticket's do."""
    rows = []
    for size, calls, count, nodes in (
        (45, 152, 3, 30),
        (45, 152, 30, 300),
        (20, 32, 5, 100),
        (20, 32, 50, 100),
        (5, 8, 500, 500),
    ):
        cluster = cases.zoned(nodes, cpu="16")
        bodies = [*cluster, *cases.running(cases.random_service(size, calls_each=calls / size), count, cluster)]
        row = [f"{size} microservices of {count} replicas, {nodes} nodes"]
        for command in ("audit", "plan"):
            seconds, megabytes, printed = sorted(timed(command, "-o", "json", bodies=bodies) for _ in range(3))[1]
            figures = json.loads(printed)["services"][0]["reliability"]
            row += [
                f"{seconds:.1f}",
                f"{megabytes:.0f}",
                f"{(figures['upper'] - figures['lower']) / figures['unreliability']:.1%}",
            ]
        rows.append(row)
    table(
        ["Case", "audit, seconds", "Peak MB", "Gap between bounds", "plan, seconds", "Peak MB", "Gap between bounds"],
        rows,
    )


SECTIONS = [exactness, best_known, optimum, spread, speed, replicas]

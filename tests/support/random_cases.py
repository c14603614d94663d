"""Seeded random clusters and services, as manifests in plain units so that the checker needs no parser."""

import random
from itertools import combinations

from tests.support.builders import exposing, micro, network, node, pod, service, template


def cluster(rng, count, linked, nines=(2, 4), tight=False):
    names = [f"n{i}" for i in range(count)]

    def reliability(extra=0):
        return round(1 - 10 ** -(rng.uniform(*nines) + extra), 9)

    nodes = []
    for name in names:
        low = reliability()
        nodes.append(
            node(
                name,
                cpu=f"{rng.choice([1000, 2000, 4000])}m",
                memory=str(rng.choice([1000, 4000])),
                pods=rng.choice([2, 3, 10]),
                zone=rng.choice("abc") if not linked or rng.random() < 0.3 else None,
                reliability=low,
                high=round(1 - min(0.5, (1 - low) * rng.choice([1, 3, 10])), 9),
            )
        )
    links, switches = [], []
    if linked:
        switches = [{"name": "s", "reliability": reliability(0.5)}] if rng.random() < 0.3 else []
        vertices = names + ["switch/s"] * len(switches)
        edges = {(rng.choice(vertices[:i]), vertices[i]) for i in range(1, len(vertices))}
        edges |= {pair for pair in combinations(vertices, 2) if rng.random() < 1.5 / count}
        links = [
            {
                "from": a,
                "to": b,
                "reliability": reliability(0.5),
                "latency": f"{rng.randint(1, 10)}ms",
                "bandwidth": rng.choice([10, 20, 50, 100]) if tight else 10_000,
            }
            for a, b in sorted(edges)
        ]
    domains = [{"name": "zone", "label": "topology.kubernetes.io/zone", "reliability": reliability(1)}]
    ratio = rng.choice([0.5, 1, 2])
    return [
        *nodes,
        network(
            domains=domains, links=links, switches=switches, maxPaths=rng.randint(1, 3), sharedBandwidthRatio=ratio
        ),
    ]


def call_graph(rng, count, budget, entries=(), nines=(2, 4), tight=False, cycles=True, name="shop", **spec):
    def call(to, optional=False):
        reliability = 1 if rng.random() < 0.3 else round(1 - 10 ** -(rng.uniform(*nines) + 1), 9)
        limits = {"payload": rng.randint(0, 1), "deadline": f"{rng.choice([1012, 1020, 5000])}ms"} if tight else {}
        return {"to": to, "reliability": reliability, "optional": optional, "bandwidth": 8, **limits}

    names = [f"m{i}" for i in range(count)]
    edges = {(rng.choice(names[:i]), names[i]) for i in range(1, count)}
    edges |= {(a, b) for a, b in combinations(names, 2) if rng.random() < 1 / count}
    if cycles and count > 1 and rng.random() < 0.25:
        edges.add((names[-1], rng.choice(names[:-1])))
    microservices = [
        micro(
            each,
            *(call(b, optional=rng.random() < 0.1) for a, b in sorted(edges) if a == each),
            template=template(f"{rng.choice([100, 400, 800])}m", str(rng.choice([100, 600]))),
            reliability=round(1 - 10 ** -(rng.uniform(*nines) + 0.5), 9),
            processingTime=f"{rng.randint(0, 8)}ms",
        )
        for each in names
    ]
    entry = {"calls": [call("m0")]} | ({"nodes": list(entries)} if entries else {})
    return service(
        *microservices, name=name, budget=budget, mode=rng.choice(["Standby", "Active"]), entry=entry, **spec
    )


def case(seed, nodes=(2, 8), microservices=(1, 4), budget=(0, 4), nines=(2, 4), tight=False, services=1, **spec):
    rng = random.Random(seed)
    count = rng.randint(*nodes)
    bodies = cluster(rng, count, rng.random() < 0.6, nines, tight)
    for i in range(services):
        entries = rng.sample([f"n{n}" for n in range(count)], rng.choice([0, 0, 1, 2]))
        sizes = rng.randint(*microservices), rng.randint(*budget)
        bodies.append(call_graph(rng, *sizes, entries, nines, tight, name=f"s{i}", **spec))
    return bodies


def with_replicas(bodies, seed, most=3):
    """The same case, in which some microservices have replicas, a quorum, or others' pods behind a Service."""
    rng, added = random.Random(seed), []
    nodes = [each["metadata"]["name"] for each in bodies if each["kind"] == "Node"]
    for each in bodies[-1]["spec"]["microservices"]:
        name, count, kind = each["name"], rng.randint(1, most), rng.choice(["plain", "replicas", "serviceRef"])
        if kind != "plain":
            each["minAvailable"] = rng.choice([1, "majority", rng.randint(1, count)])
        if kind == "replicas":
            each["replicas"] = count
        elif kind == "serviceRef":
            del each["template"]
            each["serviceRef"] = {"name": name}
            added.append(exposing(name))
            for i in range(count):
                labels = {"app": name, "version": rng.choice("ab")}
                added.append(pod(f"{name}-{i}", rng.choice(nodes), labels=labels, memory="10"))
    return [*bodies[:-1], *added, bodies[-1]]

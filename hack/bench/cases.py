"""The services and clusters that the benchmarks use, as manifests."""

import random
from collections import defaultdict

import networkx as nx

from reliplace.api.errors import Json
from tests.support.builders import ZONE, adopting, micro, network, node, pod, service, template, workload

# Who calls whom in Google's Online Boutique (github.com/GoogleCloudPlatform/microservices-demo), and the
# millicores that each requests.
BOUTIQUE = {
    "frontend": (100, ["ad", "cart", "checkout", "currency", "catalog", "recommendation", "shipping"]),
    "checkout": (100, ["cart", "currency", "email", "payment", "catalog", "shipping"]),
    "recommendation": (100, ["catalog"]),
    "cart": (200, ["redis"]),
    "ad": (200, []),
    "redis": (70, []),
    **{name: (100, []) for name in ("currency", "catalog", "shipping", "email", "payment")},
}


def boutique(budget: int = 11, call: Json | None = None, **spec: object) -> Json:
    microservices = [
        micro(name, *({"to": to, **(call or {})} for to in calls), cpu=f"{cpu}m")
        for name, (cpu, calls) in BOUTIQUE.items()
    ]
    return service(*microservices, budget=budget, **spec)


def graph_of(body: Json) -> dict[str, list[Json]]:
    return {each["name"]: each["calls"] for each in body["spec"]["microservices"]}


def random_service(
    size: int, seed: int = 0, calls_each: float = 1.6, budget: int | None = None, **spec: object
) -> Json:
    rng = random.Random(seed)
    edges = {(rng.randrange(i), i) for i in range(1, size)}
    while len(edges) < min(calls_each * size, size * (size - 1) / 2):
        edges.add(tuple(sorted(rng.sample(range(size), 2))))
    microservices = [
        micro(
            f"m{i}",
            *(f"m{b}" for a, b in sorted(edges) if a == i),
            template=template(f"{rng.choice([100, 250, 500])}m"),
        )
        for i in range(size)
    ]
    return service(*microservices, budget=size if budget is None else budget, **spec)


def zoned(count: int, zones: int = 3, mixed: bool = False, **kwargs: object) -> list[Json]:
    rng = random.Random(count)

    def figures() -> Json:
        low = round(1 - 10 ** -rng.uniform(3, 5), 7)
        return {"cpu": str(rng.choice([2, 4, 8, 16])), "reliability": low, "high": round(1 - 5 * (1 - low), 7)}

    return [node(f"n{i:05}", zone=f"z{i % zones}", **(figures() if mixed else kwargs)) for i in range(count)]


def linked(graph: nx.Graph, access: int = 0, mixed: bool = True, seed: int = 0) -> list[Json]:
    """Nodes with the graph's links. The `access` nodes of lowest degree are where traffic enters."""
    rng = random.Random(seed)
    graph = nx.convert_node_labels_to_integers(graph)
    entries = sorted(graph, key=graph.degree)[:access]
    return [
        *(
            node(
                f"n{v:04}",
                cpu=str(rng.choice([4, 8])),
                reliability=round(1 - 10 ** -rng.uniform(3, 4), 7) if mixed else None,
                labels={"reliplace.dev/access": "true"} if v in entries else {},
                links=[{"to": f"n{w:04}", "bandwidth": "1Gbps", "latency": "2ms"} for w in graph[v] if w > v],
            )
            for v in graph
        ),
        network(linkDefaults={"reliability": 0.9999}),
    ]


def running(body: Json, replicas: int, nodes: list[Json], seed: int = 0) -> list[Json]:
    """The same call graph as Deployments that a service adopts, with pods where a scheduler might leave them."""
    rng, found, microservices = random.Random(seed), [], []
    by_zone = defaultdict(list)
    for each in nodes:
        by_zone[each["metadata"]["labels"][ZONE]].append(each["metadata"]["name"])
    for each in body["spec"]["microservices"]:
        name, cpu = each["name"], each["template"]["spec"]["containers"][0]["resources"]["requests"]["cpu"]
        found.append(workload(name, replicas, cpu))
        microservices.append(adopting(found[-1], *each["calls"]))
        order = rng.sample(sorted(by_zone), len(by_zone))
        found += [
            pod(f"{name}-{i}", rng.choice(by_zone[order[i % len(order)]]), cpu, {"app": name}) for i in range(replicas)
        ]
    return [*found, body | {"spec": body["spec"] | {"microservices": microservices, "backups": {"mode": "Active"}}}]

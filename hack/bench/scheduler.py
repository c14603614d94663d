"""The real kube-scheduler's placements beside ours, with the same pods and nodes.   hack/benchmark scheduler"""

import json
import statistics

import networkx as nx
import topohub

from hack.bench import cases
from hack.bench.output import table
from hack.bench.stage import stage
from tests.support.builders import ZONE, cli, zones
from tests.support.harness import eventually, is_ready

TRIALS = 5


def _deployment(microservice, spread):
    labels = {"app": microservice["name"]}
    rule = {
        "maxSkew": 1,
        "topologyKey": ZONE,
        "whenUnsatisfiable": "DoNotSchedule",
        "labelSelector": {"matchLabels": labels},
    }
    pod = {
        "metadata": {"labels": labels},
        "spec": microservice["template"]["spec"] | {"topologySpreadConstraints": [rule] * spread},
    }
    spec = {"replicas": 2, "selector": {"matchLabels": labels}, "template": pod}
    return {"apiVersion": "apps/v1", "kind": "Deployment", "metadata": {"name": microservice["name"]}, "spec": spec}


def _audited(cluster, service, extra, spread):
    microservices = service["spec"]["microservices"]
    cluster.apply(*(_deployment(each, spread) for each in microservices))
    eventually(lambda: sum(map(is_ready, cluster.items("Pod"))) == 2 * len(microservices))
    adopting = [
        {"name": each["name"], "calls": each["calls"], "workloadRef": {"name": each["name"]}} for each in microservices
    ]
    dump = [*cluster.client.items("Node"), *cluster.items("Pod"), *cluster.items("Deployment"), *extra]
    run = cli("audit", "-f", "-", "-o", "json", stdin=[*dump, service | {"spec": {"microservices": adopting}}])
    cluster.kubectl("delete", "deployments", "--all")
    eventually(lambda: not cluster.items("Pod"))
    (found,) = json.loads(run.out)["services"]
    weak = {each["name"] for each in found["singlePointsOfFailure"]}
    return found["reliability"]["unreliability"], found["plan"]["reliability"]["unreliability"], weak


def _edge():
    """SNDlib's Polish backbone. Its west, middle and east are three zones."""
    graph = nx.node_link_graph(topohub.get("sndlib/polska"), edges="edges")
    bodies = cases.linked(graph, access=2)
    by_longitude = sorted(range(len(graph)), key=lambda v: list(graph.nodes.values())[v]["pos"][0])
    for rank, v in enumerate(by_longitude):
        bodies[v]["metadata"]["labels"][ZONE] = f"z{3 * rank // len(graph)}"
    return bodies


def against_the_scheduler():
    clusters = {
        "12 identical nodes, 3 zones, 8 pods each": zones(3, 4, pods=8, reliability=0.999),
        "12 nodes of mixed reliability, 3 zones": cases.zoned(12, mixed=True),
        "12-node edge network, 2 entry nodes": _edge(),
    }
    service, rows = cases.boutique(call={"reliability": 1}), []
    with stage() as cluster:
        for name, bodies in clusters.items():
            cluster.add_nodes([body for body in bodies if body["kind"] == "Node"])
            extra, row = [body for body in bodies if body["kind"] != "Node"], [name]
            ours, medians, weak = [], [], set()
            for spread in (False, True):
                trials = [_audited(cluster, service, extra, spread) for _ in range(TRIALS)]
                theirs, planned, points = zip(*trials, strict=True)
                weak.update(*points)
                ours += planned
                medians.append(statistics.median(theirs))
                row.append(f"{medians[-1]:.1e} ({min(theirs):.1e} to {max(theirs):.1e})")
            rows.append(
                [*row, f"{max(ours):.1e}", f"{min(medians) / max(ours):.1f}", ", ".join(sorted(weak)) or "none"]
            )
            cluster.kubectl("delete", "nodes", "--all")
    table(
        [
            "Cluster",
            "Default scheduler",
            "With zone spread",
            "reliplace",
            "Times less downtime",
            "The scheduler's single points of failure",
        ],
        rows,
    )


SECTIONS = [against_the_scheduler]

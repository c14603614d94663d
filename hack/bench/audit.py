"""`audit -A` on a dump of a whole cluster.   hack/benchmark audit"""

import json
import random
import tempfile
from collections.abc import Iterator
from pathlib import Path

from hack.bench import cases
from hack.bench.output import table
from hack.bench.timing import command_cost
from reliplace.api.errors import Json
from tests.support.builders import exposing, pod, workload


def cluster(applications: int, nodes: int) -> Iterator[Json]:
    """Each is Online Boutique with no ReliableService, one to three replicas of each microservice, on any nodes."""
    rng, all_nodes = random.Random(0), cases.zoned(nodes, cpu="16", memory="64Gi")
    yield from all_nodes
    for i in range(applications):
        for name, (cpu, calls) in cases.BOUTIQUE.items():
            deployment = workload(name, count := rng.choice([1, 2, 2, 3]), f"{cpu}m")
            addresses = [{"name": f"{to.upper()}_ADDR", "value": f"{to}:8080"} for to in calls]
            deployment["spec"]["template"]["spec"]["containers"][0]["env"] = addresses
            homes = [each["metadata"]["name"] for each in rng.sample(all_nodes, count)]
            pods = [pod(f"{name}-{r}", on, f"{cpu}m", {"app": name}) for r, on in enumerate(homes)]
            for body in (deployment, exposing(name, **({"type": "LoadBalancer"} if name == "frontend" else {})), *pods):
                yield body | {"metadata": body["metadata"] | {"namespace": f"shop-{i}"}}


def whole_cluster():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for applications, nodes in ((100, 500), (1000, 5000)):
            path = Path(folder, "cluster.json")
            path.write_text(json.dumps({"kind": "List", "items": list(cluster(applications, nodes))}))
            seconds, memory = command_cost("audit", "-A", "-f", path, "-o", "json")
            rows.append([f"{applications:,}", f"{nodes:,}", f"{seconds:.1f}", f"{memory:.0f}"])
    table(["Applications", "Nodes", "Seconds", "Peak MB, all processes"], rows)


SECTIONS = [whole_cluster]

import threading
from collections import Counter
from contextlib import contextmanager

from reliplace.kube.cache import Cache
from reliplace.simulation.sandbox import fleet
from tests.support.builders import adopting, exposing, micro, node, pod, service, template, workload, zones
from tests.support.harness import consistently, eventually, is_ready


@contextmanager
def never_fewer_than(least, cluster, **labels):
    """Watches every change to the pods. Those on a node in the set that it gives do not count."""
    stop, dead, counts = threading.Event(), set(), []

    def changed(*_):
        own = [pod for pod in pods.copy().values() if labels.items() <= pod["metadata"]["labels"].items()]
        counts.append(sum(is_ready(pod) and pod["spec"]["nodeName"] not in dead for pod in own))

    pods = Cache(cluster.client, "Pod", lambda body: body, changed, cluster.namespace)
    threading.Thread(target=pods.follow, args=(stop,), daemon=True).start()
    eventually(lambda: pods.age < 60)
    counts.clear()
    try:
        yield dead
    finally:
        stop.set()
    assert min(counts) >= least


def by_zone(nodes):
    return sorted(Counter(node[0] for node in nodes).values())


def test_a_store_of_five_keeps_its_majority_through_a_drain_a_rollout_and_the_loss_of_a_zone(cluster):
    cluster.start_up = 1.0
    cluster.add_nodes(zones())
    cluster.start_operator_with_webhook()
    store = workload("db", 5, kind="StatefulSet", fields={"podManagementPolicy": "Parallel"})
    cluster.deploy(service(adopting(store, minAvailable="majority")), store)
    eventually(lambda: by_zone(cluster.homes("db")) == [1, 2, 2])
    assert eventually(lambda: cluster.get("PodDisruptionBudget", "shop-db"))["spec"]["minAvailable"] == 3
    assert cluster.status()["singlePointsOfFailure"] == []

    with never_fewer_than(3, cluster, app="db") as dead:
        drained = cluster.homes("db")[:3]
        cluster.kubectl("drain", *drained, "--timeout=90s")
        eventually(lambda: len(cluster.homes("db")) == 5)
        cluster.kubectl("uncordon", *drained)
        cluster.kubectl("rollout", "restart", "statefulset/db")
        cluster.rolled_out()
        cluster.stop_operators()
        cluster.start_operator_with_webhook("--cooldown", "1s", "--node-stable", "0s", "--resync", "1s")
        eventually(lambda: by_zone(cluster.homes("db")) == [1, 2, 2])

        ((zone, _),) = Counter(node[0] for node in cluster.homes("db")).most_common(1)
        for name in (f"{zone}1", f"{zone}2"):
            dead.add(name)
            fleet.fail(cluster.client, name)
        eventually(lambda: sum(each["ready"] for each in cluster.status()["observed"]["instances"]) == 3)
        consistently(lambda: cluster.condition("Ready") == ("True", "Serving"), 3)


def test_owned_replicas_all_serve_and_a_rollout_keeps_enough_of_them(cluster):
    cluster.start_up = 0.5
    cluster.add_nodes(
        [*zones(3, 2, pods=1), node("d1", zone="d", pods=1, taints=[{"key": "k", "effect": "NoSchedule"}])]
    )
    cluster.start_operator()

    def shop(image):
        render = micro("render", "quote", replicas=6, minAvailable=5, template=template(image=image))
        return service(render, micro("quote", serviceRef={"name": "quote"}))

    cluster.apply(exposing("quote"), pod("quote", "d1", labels={"app": "quote"}), shop("example/app:1"))
    assert by_zone(cluster.settled().values()) == [2, 2, 2]
    assert cluster.serving("render") is None
    assert {"kind": "node", "name": "d1"} in cluster.status()["singlePointsOfFailure"]
    with never_fewer_than(5, cluster, **{"reliplace.dev/microservice": "render"}):
        cluster.apply(shop("example/app:2"))
        eventually(
            lambda: [pod["spec"]["containers"][0]["image"] for pod in cluster.ready_pods()] == ["example/app:2"] * 6
        )
    cluster.kubectl("delete", "pod", "quote")
    eventually(lambda: cluster.condition("Ready")[0] == "False")

"""Seeded chaos. The seed fixes the faults and their order; how they interleave with the operator is up to timing."""

import random
import threading
import time
from contextlib import suppress

from reliplace.kube.errors import ApiError
from tests.support.builders import micro, service, template, zones
from tests.support.harness import eventually, instance_of
from tests.support.witness import Witness

FLAGS = ("--cooldown", "5s", "--node-stable", "2s", "--resync", "2s", "--pending-timeout", "20s")
NAMES = ("alpha", "beta", "gamma")


class Chaos:
    """Nine nodes with room for 27 pods, and three services that want up to 21."""

    def __init__(self, cluster, seed):
        self._cluster = cluster
        self._rng = random.Random(seed)
        self._witness = Witness(cluster)
        self._nodes = zones(3, 3, cpu="3")
        self._lost = {}
        self._specs = {name: {"image": 1, "budget": 2, "size": 3, "mode": "Standby", "extra": 0} for name in NAMES}
        self._overbooked = set()
        self.log = []

    def run(self, rounds):
        """Each round is one of every fault, in a random order."""
        cluster, stop = self._cluster, threading.Event()
        cluster.add_nodes(self._nodes)
        cluster.start_operator(*FLAGS)
        for name in NAMES:
            self._apply(name)
            cluster.settled(name)
        faults = [self._lose_node, self._drain, self._edit, self._edit, self._kill_operator, self._restart_api_server]
        threading.Thread(target=self._audit_bookings, args=(stop,), daemon=True).start()
        try:
            with self._witness:
                for _ in range(rounds):
                    for fault in self._rng.sample(faults, len(faults)):
                        self.log.append(fault.__name__)
                        fault()
                        time.sleep(self._rng.uniform(0, 2))
                    while self._lost:
                        self._bring_back()
                    self._check_converged()
        finally:
            stop.set()
        assert not self._overbooked

    def _audit_bookings(self, stop):
        while not stop.wait(0.2):
            with suppress(ApiError):
                self._overbooked.update(self._cluster.overbooked())

    def _check_converged(self):
        cluster = self._cluster

        def no_orphans():
            planned = {(name, *instance) for name in NAMES for instance in cluster.settled(name, 180)}
            for kind in ("Deployment", "Pod"):
                found = [
                    (each["metadata"]["labels"]["reliplace.dev/service"], *instance_of(each))
                    for each in cluster.items(kind)
                ]
                assert sorted(found) == sorted(planned)
            services = {each["metadata"]["name"] for each in cluster.items("Service")} - {"kubernetes"}
            assert services == {m for _, m, _ in planned}
            budgets = {
                each["metadata"]["labels"]["reliplace.dev/microservice"]
                for each in cluster.items("PodDisruptionBudget")
            }
            assert budgets == {m for _, m, i in planned if any(other[1] == m and other[2] != i for other in planned)}
            for name, spec in self._specs.items():
                assert {pod["spec"]["containers"][0]["image"] for pod in cluster.ready_pods(name)} == {
                    f"app:{spec['image']}"
                }
            return True

        eventually(no_orphans, 180)

    def _apply(self, name):
        spec = self._specs[name]
        names = [f"{name}-a", f"{name}-b", f"{name}-c", f"{name}-extra{spec['extra']}"][: spec["size"]]
        pod = template("1", image=f"app:{spec['image']}")
        chain = [micro(each, *names[i + 1 : i + 2], template=pod) for i, each in enumerate(names)]
        self._cluster.apply(service(*chain, name=name, budget=spec["budget"], mode=spec["mode"]))

    def _edit(self):
        name = self._rng.choice(NAMES)
        spec, field = self._specs[name], self._rng.choice(["image", "image", "budget", "size", "mode"])
        if field == "size" and spec["size"] == 4:
            self._witness.excused.add((name, f"{name}-extra{spec['extra']}"))
            spec["extra"] += 1
        other_mode = "Active" if spec["mode"] == "Standby" else "Standby"
        spec[field] = {
            "image": spec["image"] + 1,
            "budget": self._rng.randint(0, 3),
            "size": 7 - spec["size"],
            "mode": other_mode,
        }[field]
        self._apply(name)

    def _victim(self, how):
        if len(self._lost) == 2:
            self._bring_back()
        node = self._rng.choice(
            [each["metadata"]["name"] for each in self._nodes if each["metadata"]["name"] not in self._lost]
        )
        self._lost[node] = how
        return node

    def _bring_back(self):
        node = next(iter(self._lost))
        if self._lost.pop(node) == "failed":
            self._witness.restore(node)
        else:
            self._cluster.kubectl("uncordon", node)

    def _lose_node(self):
        self._witness.fail(self._victim("failed"))

    def _drain(self):
        cluster, node = self._cluster, self._victim("drained")
        cluster.kubectl("cordon", node)
        for pod in cluster.items("Pod"):
            if pod["spec"].get("nodeName") == node:
                self._witness.excused.add(pod["metadata"]["name"])
                with suppress(ApiError):
                    cluster.client.evict(cluster.namespace, pod["metadata"]["name"], pod["metadata"]["uid"])

    def _kill_operator(self):
        """In mid-change: just after it has been given something to do."""
        operator = self._cluster.operators[-1]
        eventually(operator.leads)
        self._rng.choice([self._edit, self._lose_node])()
        time.sleep(self._rng.uniform(0, 0.4))
        operator.kill()
        self._cluster.start_operator(*FLAGS, lead=False)

    def _restart_api_server(self):
        self._cluster.plane.kill("kube-apiserver")
        self._cluster.plane.start("kube-apiserver")

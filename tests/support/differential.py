"""The same seeded workloads and events, side by side on one control plane, with and without reliplace.

Each side has a namespace and six nodes of its own. Plain Kubernetes sets the bar: after each event, what it has ready
we must have ready.
"""

import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from reliplace.kube.cache import Cache
from reliplace.simulation.sandbox import fleet
from tests.support import builders as b
from tests.support.harness import Harness, conditions, eventually, is_ready

NODES = [f"{zone}{i}" for zone in "abc" for i in (1, 2)]
WITH_DISKS = ["a2", "b1", "c2"]
_STILL = 2.5
"""Seconds without a change, beyond a pod's start-up, after which plain Kubernetes is taken to have done all it will."""


@dataclass
class App:
    name: str
    kind: str
    """Deployment, StatefulSet, or Template: one of ours, which is a Deployment on the plain side."""
    replicas: int
    constraint: str
    urgent: bool
    budgeted: bool
    version: int = 1


@dataclass
class Side:
    name: str
    cluster: Harness
    expected: int = 0
    """Ready pods that the events themselves have removed."""
    removed: set = field(default_factory=set)
    moves: set = field(default_factory=set)
    last_change: float = 0.0

    def __post_init__(self):
        client, namespace = self.cluster.client, self.cluster.namespace
        self.pods = Cache(client, "Pod", lambda body: body, self._pod_changed, namespace)
        self.services = Cache(client, "ReliableService", lambda body: body, self._service_changed, namespace)

    def _pod_changed(self, old, new):
        self.last_change = time.monotonic()
        going = new is None or "deletionTimestamp" in new["metadata"]
        ran = old and old["status"]["phase"] == "Running" and "app" in old["metadata"].get("labels", {})
        preempted = conditions(new or old).get("DisruptionTarget", {}).get("reason") == "PreemptionByScheduler"
        if ran and going and not preempted:
            self.removed.add(old["metadata"]["uid"])

    def _service_changed(self, _, new):
        self.moves |= {json.dumps(move) for move in (new or {}).get("status", {}).get("moves", [])}

    def ready(self, app):
        return [p for p in self.pods.copy().values() if is_ready(p) and p["metadata"]["labels"].get("app") == app.name]

    def score(self, app):
        """Ready pods, and those of them that are up to date."""
        images = [pod["spec"]["containers"][0]["image"] for pod in self.ready(app)]
        return min(app.replicas, len(images)), min(app.replicas, images.count(f"app:{app.version}"))

    @property
    def restarts(self):
        return len(self.removed) - self.expected


class Differential:
    def __init__(self, cluster, seed, start_up, lapse):
        self._rng, self._lapse, self._start_up, self._seed = random.Random(seed), lapse, start_up, seed
        cluster.start_up = start_up
        self.ours = Side("ours", cluster)
        self.plain = Side("plain", Harness(cluster.plane, f"{cluster.namespace}-plain"))
        self._sides = (self.plain, self.ours)
        constraints = ["zone spread", "node spread", "anti-affinity", "none"]
        self._rng.shuffle(constraints)
        self._apps = [
            App(f"m{i}", kind, 1 if kind == "Template" else self._rng.randint(1, 3), rule, *self._coins())
            for i, (kind, rule) in enumerate(
                zip(["Template", "Deployment", "Deployment", "StatefulSet"], constraints, strict=True)
            )
        ]
        self._slack = self._rng.choice([2, 3, 50])
        self.times = []
        """Each event, with the seconds until plain Kubernetes and we had everything ready."""

    def run(self, rounds):
        cluster, stop = self.ours.cluster, threading.Event()
        for side in self._sides:
            reliabilities = random.Random(self._seed).choices([0.99, 0.999, 0.9999], k=len(NODES))
            labels = {"side": side.name}
            cluster.add_nodes(
                [
                    b.node(f"{side.name}-{n}", zone=n[0], reliability=r, labels=labels)
                    for n, r in zip(NODES, reliabilities, strict=True)
                ]
            )
            cluster.apply(
                b.local_class(side.name), *(b.local_volume(f"{side.name}-{n}", side.name) for n in WITH_DISKS)
            )
            for cache in (side.pods, side.services):
                threading.Thread(target=cache.follow, args=(stop,), daemon=True).start()
        cluster.apply(b.resource("scheduling.k8s.io/v1", "PriorityClass", "urgent", value=100))
        cluster.apply(b.resource("scheduling.k8s.io/v1", "PriorityClass", "bully", value=1000))
        cluster.start_operator_with_webhook()
        events = [self._scale, self._roll_out, self._drain, self._node_lapse, self._preempt]
        try:
            self._both(self._set_quota)
            self._compare("create", self._apply)
            for _ in range(rounds):
                for event in self._rng.sample(events, len(events)):
                    event()
        finally:
            stop.set()
            self.plain.cluster.kubectl(
                "delete", "deployments,statefulsets,pdb,pods,pvc", "--all", "--wait=false", "--force"
            )

    def _coins(self):
        return self._rng.random() < 0.4, self._rng.random() < 0.5

    def _scale(self):
        app = self._rng.choice([each for each in self._apps if each.kind != "Template"])
        app.replicas = self._rng.choice([n for n in range(1, 5) if n != app.replicas])
        for side in self._sides:
            side.expected += max(0, len(side.ready(app)) - app.replicas)
        self._both(self._set_quota)
        self._compare("scale", self._apply)

    def _roll_out(self):
        for app in self._rng.sample(self._apps, 2):
            if app.kind != "StatefulSet" or app.replicas <= len(WITH_DISKS):
                app.version += 1
                for side in self._sides:
                    side.expected += len(side.ready(app))
        self._compare("rollout", self._apply)

    def _drain(self):
        """A pod with a local disk cannot run meanwhile, and a budget that is short of one would hold any drain."""
        store, homes = self._apps[-1], self._home_of(self._rng.choice(self._apps))
        others = [] if store.replicas <= len(WITH_DISKS) else [f"--pod-selector=app!={store.name}"]

        def drain(side):
            there = [
                p
                for a in self._apps[: -1 if others else None]
                for p in side.ready(a)
                if p["spec"]["nodeName"] == homes[side.name]
            ]
            side.expected += len(there)
            side.cluster.kubectl("drain", homes[side.name], "--timeout=60s", *others)

        self._compare("drain", drain, self._apps[:-1])
        self._compare("uncordon", lambda side: side.cluster.kubectl("uncordon", homes[side.name]))

    def _node_lapse(self):
        homes = self._home_of(self._rng.choice(self._apps))

        def lapse(side):
            fleet.fail(side.cluster.client, homes[side.name])
            time.sleep(self._lapse)
            fleet.restore(side.cluster.client, homes[side.name])

        self._compare("node lapse", lapse)

    def _preempt(self):
        homes = self._home_of(self._rng.choice(self._apps[:-1]))

        def arrive(side):
            bully = b.pod("bully", "", "4", priorityClassName="bully", nodeSelector={b.HOSTNAME: homes[side.name]})
            self._set_quota(side, 1)
            side.cluster.apply(bully)
            eventually(lambda: side.cluster.get("Pod", "bully")["spec"].get("nodeName"))

        self._compare("preemption", arrive, self._apps[:-1])
        self._compare("preemptor leaves", lambda side: side.cluster.kubectl("delete", "pod", "bully"))

    def _home_of(self, app):
        return {side.name: min(pod["spec"]["nodeName"] for pod in side.ready(app)) for side in self._sides}

    def _set_quota(self, side, extra=0):
        pods = sum(app.replicas for app in self._apps) + self._slack + extra
        side.cluster.apply(b.quota(pods=pods))
        eventually(lambda: side.cluster.get("ResourceQuota", "limit")["status"]["hard"]["pods"] == str(pods))

    def _apply(self, side):
        bodies, microservices = [], []
        for app, callee in zip(self._apps, [*self._apps[1:], None], strict=True):
            spec = {
                "zone spread": {"topologySpreadConstraints": [b.spread(app.name)]},
                "node spread": {"topologySpreadConstraints": [b.spread(app.name, b.HOSTNAME, maxSkew=2)]},
                "anti-affinity": {"affinity": b.affinity_to(app.name)},
                "none": {},
            }[app.constraint] | {"nodeSelector": {"side": side.name}, "image": f"app:{app.version}"}
            spec |= {"priorityClassName": "urgent"} if app.urgent else {}
            fields = {"volumeClaimTemplates": [b.claim(storage_class=side.name)]} if app.kind == "StatefulSet" else {}
            body = b.workload(
                app.name, app.replicas, "500m", app.kind.replace("Template", "Deployment"), fields, **spec
            )
            calls = [callee.name] if callee else []
            if app.kind == "Template" and side is self.ours:
                microservices.append(b.micro(app.name, *calls, template=body["spec"]["template"]))
            else:
                bodies.append(body)
                microservices.append(b.adopting(body, *calls))
            if app.budgeted:
                budget = {"maxUnavailable": 1, "selector": body["spec"]["selector"]}
                bodies.append(b.resource("policy/v1", "PodDisruptionBudget", app.name, spec=budget))
        side.cluster.apply(*[b.service(*microservices, mode="Active")] * (side is self.ours), *bodies)

    def _both(self, action):
        with ThreadPoolExecutor() as pool:
            list(pool.map(action, self._sides))

    def _compare(self, event, action, apps=None):
        apps, started, history = apps or self._apps, time.monotonic(), []
        with ThreadPoolExecutor() as pool:
            acting = [pool.submit(action, side) for side in self._sides]

            def at_rest():
                history.append(
                    (time.monotonic() - started, *([side.score(app) for app in apps] for side in self._sides))
                )
                _, bar, ours = history[-1]
                assert all(each.done() for each in acting)
                still = time.monotonic() - max(started, *(side.last_change for side in self._sides))
                complete = bar == [(app.replicas,) * 2 for app in apps]
                assert still > (0.5 if complete else self._start_up + _STILL)
                assert self._reaches(ours, bar), (event, self._apps, ours, bar)
                return all(len(self.ours.ready(app)) <= app.replicas for app in apps)

            eventually(at_rest, 90, every=0.05)
            for each in acting:
                each.result()
        bar = history[-1][1]
        short = [[row[0] for row in history if not self._reaches(row[i], bar)] for i in (1, 2)]
        self.times.append((event, *(max(each, default=0.0) for each in short)))
        self._check_constraints(event)
        assert self.ours.restarts <= len(self.ours.moves), (event, self.ours.restarts, self.ours.moves)
        assert self.plain.restarts <= 0, "the count of what the events remove is wrong"

    @staticmethod
    def _reaches(scores, bar):
        return all(ours >= theirs for pair in zip(scores, bar, strict=True) for ours, theirs in zip(*pair, strict=True))

    def _check_constraints(self, event):
        """Kubernetes keeps a spread only as each pod is scheduled, so where its own skew is larger, that is the bar."""
        for app in self._apps:
            skews = []
            for side in self._sides:
                homes = [pod["spec"]["nodeName"].rpartition("-")[2] for pod in side.ready(app)]
                by_zone = app.constraint == "zone spread"
                counts = Counter(home[0] if by_zone else home for home in homes)
                each = [counts[place] for place in ("abc" if by_zone else NODES)]
                skews.append(max(each) - min(each))
            allowed = {"zone spread": 1, "node spread": 2, "anti-affinity": 1, "none": 9}[app.constraint]
            assert skews[1] <= max(allowed, skews[0]), (event, app, skews)

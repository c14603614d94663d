"""The loop of `--probe-nodes`: what to probe, what follows from it, and what to say.

Every replica probes, so that a new leader knows which nodes used to answer. One that does not lead judges the
leader's node alone, and only once the leader has missed a renewal.
"""

import threading
import time
from collections import Counter
from collections.abc import Callable, Collection, Mapping

from reliplace.api import names
from reliplace.api.conditions import Reason
from reliplace.api.kubernetes import Key, Meta
from reliplace.cluster.nodes import NodeRecord
from reliplace.cluster.pods import PodRecord
from reliplace.controller.detection.marks import Marks
from reliplace.controller.detection.prober import Prober
from reliplace.controller.detection.verdicts import Cause, Verdicts
from reliplace.controller.runtime import Runtime
from reliplace.reconciliation.changes import Event

_TICK = 0.05
_RETARGET_EVERY = 0.5


class Detector:
    def __init__(self, runtime: Runtime, on_verdict: Callable[[], None]) -> None:
        self._shared, self._on_verdict = runtime, on_verdict
        self.prober, self._verdicts, self._marks = Prober(), Verdicts(), Marks(runtime)
        self._nodes: dict[str, NodeRecord] = {}
        """The ready ones that hold an instance."""
        self._ours: dict[Key, PodRecord] = {}
        """The marks that this replica has made, and still wants."""
        self._quiet_since: dict[str, float] = {}
        self._retargeted = 0.0
        self._reported_blocked: set[str] = set()

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_TICK):
            if self._shared.caches.in_touch("Node", "Pod", "Service", "ReliableService"):
                self._turn(time.monotonic())
        self._marks.undo(list(self._ours.values()))

    def _turn(self, now: float) -> None:
        shared, verdicts = self._shared, self._verdicts
        if now - self._retargeted > _RETARGET_EVERY:
            self._retarget(now)
        before, alive = dict(verdicts.dead), self._shown_alive(now)
        for name in alive:
            verdicts.alive(name, now)
        heartbeats, leading = shared.caches.heartbeats, shared.leadership.leading
        overdue = heartbeats.overdue(shared.policy.node_silence) & self._nodes.keys()
        lapsed = {name for name in overdue if before.get(name) == "lease" or heartbeats.is_silent(name)}
        ours = self._nodes.keys() if leading else {shared.leadership.node_of_silent_leader, *before}
        zones = {name: node.labels.get(names.ZONE, "") for name, node in self._nodes.items()}
        verdicts.judge(now, self.prober.targets, lapsed, zones, ours)
        shared.dead_nodes = frozenset(verdicts.dead)
        if verdicts.dead.keys() != before.keys():
            self._on_verdict()
            self._announce(before, alive)
        self._converge(leading)

    def _retarget(self, now: float) -> None:
        caches, held = self._shared.caches, set()
        for record in caches["ReliableService"].copy().values():
            if not (record.spec and record.spec.observe_only):
                observed = record.status.observed.instances if record.status.observed else []
                held |= {each.node for each in (*record.status.instances, *observed)}
        self._nodes = {name: node for name in held if (node := caches["Node"].get(("", name))) and node.ready}
        self.prober.watch({name: node.kubelet for name, node in self._nodes.items() if node.kubelet})
        self._retargeted = now
        self._report()

    def _shown_alive(self, now: float) -> set[str]:
        """Silent nodes that have renewed their Lease since, or whose kubelet has restored a pod that we marked."""
        caches, dead = self._shared.caches, self._verdicts.dead
        silent = [name for name, each in self.prober.targets.items() if each.is_silent]
        self._quiet_since = {name: self._quiet_since.get(name, now) for name in silent}
        renewed = {name for name, since in self._quiet_since.items() if caches.heartbeats.last_heard(name) > since}
        restored = {
            pod.node
            for key, pod in self._ours.items()
            if pod.node in dead and (live := caches["Pod"].get(key)) and live.uid == pod.uid and live.ready
        }
        for name in restored:
            caches.heartbeats.heard_from(name)
        return renewed | restored

    def _converge(self, leading: bool) -> None:
        """The leader also undoes marks that it knows nothing of, as after a restart."""
        due = self._marks.due(self._verdicts.dead)
        marked = self._marks.mark(pod for pod, _ in due.values() if not pod.marked)
        present = dict(self._marks.present)
        self._marks.undo([pod for key, pod in present.items() if key not in due and (leading or key in self._ours)])
        self._ours = {key: pod for key, pod in dict(self._marks.present).items() if key in due or key in self._ours} | {
            pod.key: pod for pod in marked
        }
        for (key, node), count in Counter((due[pod.key][1].key, pod.node) for pod in marked).items():
            message = f"node {node} gives no sign of life, so {count} of its pods are marked not ready"
            record = next(record for _, record in due.values() if record.key == key)
            self._shared.writer.event("ReliableService", record.meta, Event(Reason.NODE_SILENT, message, warning=True))

    def _announce(self, before: Mapping[str, Cause], alive: Collection[str]) -> None:
        dead = self._verdicts.dead
        for name in dead.keys() - before.keys():
            how = "does not answer probes" if dead[name] == "probe" else "has stopped renewing its Lease"
            self._shared.metrics.verdicts.labels("dead").inc()
            self._say(name, Event(Reason.NODE_SILENT, f"it {how}, so traffic is taken off it", warning=True))
        for name in (before.keys() - dead.keys()) & self._nodes.keys():
            self._shared.metrics.verdicts.labels("wrong" if name in alive else "withdrawn").inc()
            self._say(name, Event(Reason.NODE_ALIVE, "it is no longer taken for dead, and its pods are ready again"))

    def _report(self) -> None:
        verdicts, targets = self._verdicts, self.prober.targets
        unheard = self._shared.unheard_nodes = frozenset(
            (verdicts.blocked | (self._nodes.keys() - targets.keys())) & self._nodes.keys()
        )
        states = {
            name: "dead" if name in verdicts.dead else "blocked" if name in unheard else "answering"
            for name in self._nodes
        }
        self._shared.metrics.set_probes(states, len(self._marks.present))
        for name in (unheard - self._reported_blocked) if self._shared.leadership.leading else ():
            where = "{}:{}".format(*targets[name].address) if name in targets else "it has no InternalIP"
            message = f"probes do not get through ({where}); its death would be noticed by its Lease alone"
            self._say(name, Event(Reason.PROBES_BLOCKED, message, warning=True), once=True)
        self._reported_blocked = set(unheard) if self._shared.leadership.leading else set()

    def _say(self, name: str, event: Event, once: bool = False) -> None:
        self._shared.writer.event("Node", Meta(name=name, namespace="", uid=self._nodes[name].uid), event, once)

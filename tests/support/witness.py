"""Watches every change to a namespace's pods, for what polling would miss."""

import threading
import time

from reliplace.kube.cache import Cache
from reliplace.simulation.sandbox import fleet
from tests.support.harness import eventually, is_ready

_NEWS_TRAVELS = 3.0
"""The operator cannot be blamed for relying on a node that failed this few seconds ago."""


class Witness:
    """Use `fail` and `restore` from here, so that it knows which pods only claim to be ready."""

    def __init__(
        self,
        harness,
        group=lambda labels: (labels.get("reliplace.dev/service"), labels.get("reliplace.dev/microservice")),
    ):
        self._harness = harness
        self._group = group
        self._stop = threading.Event()
        self._failed = {}
        self._pods = Cache(harness.client, "Pod", lambda body: body, self._changed, harness.namespace)
        self.last_ready_removed = []
        self.became_ready = []
        self.excused = set()
        """Names of pods, and groups, whose removal was the test's own doing."""

    def __enter__(self):
        threading.Thread(target=self._pods.follow, args=(self._stop,), daemon=True).start()
        eventually(lambda: self._pods.age < 60)
        self.became_ready.clear()
        return self

    def __exit__(self, failure, *_):
        self._stop.set()
        assert failure or not self.last_ready_removed, self.last_ready_removed

    def fail(self, node):
        self._failed[node] = time.monotonic()
        fleet.fail(self._harness.client, node)

    def restore(self, node):
        fleet.restore(self._harness.client, node)
        del self._failed[node]

    def _changed(self, old, new):
        if new and is_ready(new) and not (old and is_ready(old)):
            self.became_ready.append(new)
        removed = old and is_ready(old) and (new is None or "deletionTimestamp" in new["metadata"])
        if removed and old["spec"]["nodeName"] not in self._failed:
            group, now = self._group(old["metadata"]["labels"]), time.monotonic()
            left = [
                pod
                for pod in self._pods.copy().values()
                if self._group(pod["metadata"].get("labels", {})) == group
                and "deletionTimestamp" not in pod["metadata"]
                if (
                    now - self._failed[node] < _NEWS_TRAVELS
                    if (node := pod["spec"].get("nodeName")) in self._failed
                    else is_ready(pod)
                )
            ]
            if not left and self.excused.isdisjoint([group, old["metadata"]["name"]]):
                self.last_ready_removed.append(old["metadata"]["name"])

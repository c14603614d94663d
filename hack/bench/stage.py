from contextlib import contextmanager

from hack.controlplane.cluster import ControlPlane
from tests.support.harness import Harness


@contextmanager
def stage():
    """A fresh control plane with the chart installed."""
    with ControlPlane() as plane:
        cluster = Harness(plane)
        cluster.install()
        try:
            yield cluster
        finally:
            cluster.stop()

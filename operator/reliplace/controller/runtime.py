"""What the operator's threads share."""

from reliplace.controller.caches import Caches
from reliplace.controller.leader import Leadership
from reliplace.controller.metrics import Metrics
from reliplace.controller.steering.vacancies import Vacancies
from reliplace.controller.writer import Writer
from reliplace.kube.client import Client
from reliplace.planning.policy import Policy


class Runtime:
    def __init__(self, client: Client, policy: Policy, namespace: str, node: str = "") -> None:
        self.client, self.policy = client, policy
        self.caches = Caches(client)
        self.leadership = Leadership(client, namespace, node)
        self.metrics = Metrics(lambda: self.leadership.leading, lambda: self.caches.age)
        self.writer = Writer(client, self.caches, self.leadership)
        self.vacancies = Vacancies(self.caches)
        self.dead_nodes: frozenset[str] = frozenset()
        """By the verdicts of `--probe-nodes`."""
        self.unheard_nodes: frozenset[str] = frozenset()
        """Those that its probes cannot tell anything of."""

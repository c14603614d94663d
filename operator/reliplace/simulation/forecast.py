"""What the two reliability models predict for a request's whole life, to set beside what happened to it.

Faults are permanent and placement never sees them, so a request has failed by its last step exactly if it is
down then. That is the static model, with each part's probability of having failed by that step.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from reliplace.model import Network, Placement, estimated_down
from reliplace.model.bounds.solver import Effort
from reliplace.model.exact import assess
from reliplace.simulation.parameters import Parameters
from reliplace.simulation.running import Running
from reliplace.simulation.workload import failed_by

_EFFORT = Effort(polish=0, limit=1_000_000, tolerance=0.1)
"""Bounds within 10%, whose middle is closer than a hundred runs can resolve, cost a fifth of those within 1%."""


class Forecaster:
    def __init__(self, network: Network, parameters: Parameters) -> None:
        self._network = network
        self._parameters = parameters
        self._survival = np.ones(len(network.own_down))
        self._step = 0

    def faults_drawn(self, step: int) -> None:
        self._survival *= 1 - np.array(self._network.own_down)
        self._step = step

    def predict(self, running: Running) -> tuple[float, float]:
        """The probability of having failed by the last step drawn: by r_G, and exactly."""
        topology, survival = self._network.topology, self._survival.tolist()
        aged = copy.copy(self._network)
        aged.own_down = [1 - s for s in survival]
        aged.down = [1 - s * math.prod(survival[d] for d in topology.domains[v]) for v, s in enumerate(survival)]
        aged.link_down = [failed_by(-math.log(link.reliability), self._step) for link in topology.links]
        p, service, age = self._parameters, running.placement.service, self._step - running.request.arrives
        service = replace(
            service,
            microservices=[
                replace(m, reliability=1 - failed_by(p.microservice_failure_rate, age)) for m in service.microservices
            ],
            calls=[replace(call, reliability=1 - failed_by(p.call_failure_rate, age)) for call in service.calls],
        )
        placement = Placement(service, running.placement.hosts, running.placement.routes)
        return estimated_down(aged, placement), assess(aged, placement, effort=_EFFORT).down

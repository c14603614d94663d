"""One run of one experiment. Each step: expire, draw faults, place, check.

Placement is the code that the operator runs, and it is not told of failures, so it may use a dead node or link.
"""

import time
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from reliplace.model import Network, Topology, estimated_down
from reliplace.placement import ALGORITHMS, UnplaceableError, place
from reliplace.simulation.forecast import Forecaster
from reliplace.simulation.parameters import BITS_PER_MB, Parameters
from reliplace.simulation.running import Running
from reliplace.simulation.topologies import Site, erdos_renyi
from reliplace.simulation.workload import HardwareFaults, Request, draw_hardware_faults, draw_requests

REFINED = "SRP-S+"
SIMULATED = (*ALGORITHMS, REFINED)


@dataclass(frozen=True)
class Experiment:
    algorithms: tuple[str, ...]
    parameters: Parameters = field(default_factory=Parameters)
    shared_paths: bool = False
    seed: int = 0
    new_topology_each_run: bool = False
    site: Site | None = None
    """In place of a random topology."""
    histories: bool = False
    """Record each step's failures and bandwidth, and each request's r_G."""
    forecasts: bool = False


@dataclass
class Outcome:
    """Of one algorithm in one run."""

    placed: int = 0
    failures: int = 0
    access_failures: int = 0
    bandwidth: float = 0.0
    """Protected, in MB a second, at the last step."""
    placement_ms: float = 0.0
    failures_by_step: list[int] = field(default_factory=list)
    bandwidth_by_step: list[float] = field(default_factory=list)
    estimates: list[float] = field(default_factory=list)
    """1 - r_G, for each placed request."""
    forecasts: list[tuple[float, float, bool]] = field(default_factory=list)
    """For each placed request, its probability of failing by r_G and by the exact figure, and whether it did."""


def generator(seed: int, stream: str, run: int = 0) -> np.random.Generator:
    """Depends on nothing else, so neither does any result: not on the workers, nor on the other algorithms."""
    return np.random.default_rng([seed, int.from_bytes(stream.encode(), "big"), run])


@lru_cache(maxsize=2)
def _random_site(parameters: Parameters, seed: int, run: int) -> Site:
    return erdos_renyi(parameters, generator(seed, "topology", run))


def site_of(experiment: Experiment, run: int) -> Site:
    return experiment.site or _random_site(
        experiment.parameters, experiment.seed, run * experiment.new_topology_each_run
    )


def simulate_run(experiment: Experiment, run: int) -> dict[str, Outcome]:
    site, seed = site_of(experiment, run), experiment.seed
    requests = draw_requests(
        experiment.parameters, site.access, experiment.shared_paths, generator(seed, "requests", run)
    )
    faults = draw_hardware_faults(site.topology, requests[-1].arrives, generator(seed, "faults", run))
    return {name: _Run(experiment, site.topology, name).play(requests, faults) for name in experiment.algorithms}


class _Run:
    def __init__(self, experiment: Experiment, topology: Topology, algorithm: str) -> None:
        self._experiment = experiment
        self._algorithm = algorithm
        self._network = Network(topology)  # With an empty cache, so that finding paths is part of the time.
        self._log_reliability = np.log([link.reliability for link in topology.links])
        self._forecaster = Forecaster(self._network, experiment.parameters) if experiment.forecasts else None
        self._dead: set[int] = set()
        self._running: list[Running] = []
        self._outcome = Outcome()

    def play(self, requests: list[Request], faults: HardwareFaults) -> Outcome:
        outcome, waiting = self._outcome, requests[::-1]
        for step in range(1, requests[-1].arrives + 1):
            self._expire(step)
            newly_dead = self._strike(step, faults)
            while waiting and waiting[-1].arrives == step:
                self._place(waiting.pop())
            self._check(step, newly_dead)
            if self._experiment.histories:
                outcome.failures_by_step.append(outcome.failures)
                outcome.bandwidth_by_step.append(round(sum(self._network.protected) / BITS_PER_MB, 1))
        outcome.bandwidth = sum(self._network.protected) / BITS_PER_MB
        outcome.placement_ms /= len(requests)
        for running in self._running:
            self._forecast(running)
        return outcome

    def _expire(self, step: int) -> None:
        for running in [each for each in self._running if each.request.expires <= step]:
            self._forecast(running)
            running.release()
            self._running.remove(running)

    def _strike(self, step: int, faults: HardwareFaults) -> set[int]:
        network = self._network
        network.link_down = (-np.expm1(self._log_reliability * step)).tolist()
        if self._forecaster:
            self._forecaster.faults_drawn(step)
        struck = {v for v, draw in faults.vertex_draws.get(step, ()) if draw < network.own_down[v]}
        if struck:
            struck |= {v for v, domains in enumerate(network.topology.domains) if not struck.isdisjoint(domains)}
        struck |= {~e for e in faults.links.get(step, ())}
        self._dead |= struck
        return struck

    def _place(self, request: Request) -> None:
        refine, started = self._algorithm == REFINED, time.perf_counter()
        try:
            placement = place(self._network, request.service, self._algorithm.removesuffix("+"), refine=refine)
        except UnplaceableError:
            return
        finally:
            self._outcome.placement_ms += (time.perf_counter() - started) * 1000
        self._outcome.placed += 1
        self._running.append(Running(self._network, request, placement, self._dead))
        if self._experiment.histories:
            self._outcome.estimates.append(estimated_down(self._network, placement))

    def _check(self, step: int, newly_dead: set[int]) -> None:
        for running in self._running:
            if not running.failed and running.is_touched(step, newly_dead) and not running.is_up(step):
                running.failed = True
                self._outcome.failures += 1
                self._outcome.access_failures += running.request.service.entry_nodes[0] in self._dead

    def _forecast(self, running: Running) -> None:
        if self._forecaster:
            self._outcome.forecasts.append((*self._forecaster.predict(running), running.failed))

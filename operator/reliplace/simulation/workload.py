"""The requests of one run, and its faults. Both are drawn before any algorithm runs, so all face the same."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from reliplace.model import ENTRY, Call, Microservice, Service, Topology, exponential_reliability
from reliplace.simulation.parameters import BITS_PER_MB, Parameters

Software = tuple[int, ...]
"""An instance, as (microservice, position), or a call between two, as a Pair."""

_LAYER_EDGE_PROBABILITY = 0.5


@dataclass(frozen=True)
class Request:
    service: Service
    arrives: int
    expires: int
    """The first step in which it is gone."""
    faults: dict[Software, int]
    """The step in which each instance or call would fail, if it were placed and that is in its lifetime."""


@dataclass(frozen=True)
class HardwareFaults:
    """By step. A vertex fails if its draw is below its failure probability then, which depends on its load."""

    vertex_draws: dict[int, list[tuple[int, float]]]
    links: dict[int, list[int]]


def draw_requests(p: Parameters, access: Sequence[int], shared: bool, rng: np.random.Generator) -> list[Request]:
    size = int(rng.integers(p.microservices[0], p.microservices[1] + 1))
    requests: list[Request] = []
    step = 0
    while len(requests) < p.requests:
        step += 1
        for _ in range(min(rng.poisson(p.arrival_rate), p.requests - len(requests))):
            entry = access[int(rng.integers(len(access)))]
            service = _service(f"request-{len(requests)}", p, size, entry, shared, rng)
            lifetime = int(rng.integers(p.lifetime[0], p.lifetime[1] + 1))
            faults = {part: step + age for part, age in _software_faults(p, service, lifetime, rng).items()}
            requests.append(Request(service, step, step + lifetime, faults))
    return requests


def draw_hardware_faults(
    topology: Topology, steps: int, rng: np.random.Generator, scale: float = 1.0
) -> HardwareFaults:
    """`scale` multiplies the vertices' failure probabilities."""
    worst = np.maximum(topology.low_load_down, topology.high_load_down)
    faults = HardwareFaults({}, {})
    for step in range(1, steps + 1):
        draws = rng.random(len(worst)) / scale
        if close := (draws < worst).nonzero()[0].tolist():
            faults.vertex_draws[step] = [(v, float(draws[v])) for v in close]
    endurance = rng.exponential(size=len(topology.links)).tolist()
    for e, link in enumerate(topology.links):
        if (step := _age_at_failure(-math.log(link.reliability), endurance[e])) <= steps:
            faults.links.setdefault(step, []).append(e)
    return faults


def failed_by(rate: float, age: int) -> float:
    """In step t a part fails for good with probability 1 - exp(-rate t). This sums that over steps 1 to `age`."""
    return -math.expm1(-rate * age * (age + 1) / 2)


def _age_at_failure(rate: float, endurance: float) -> int:
    """The inverse of `failed_by`, for an exponential draw."""
    return max(1, math.ceil((math.sqrt(1 + 8 * endurance / rate) - 1) / 2)) if rate > 1e-300 else 2**62


def _software_faults(p: Parameters, service: Service, lifetime: int, rng: np.random.Generator) -> dict[Software, int]:
    count = len(service.microservices)
    positions = count + 1  # However the budget is set and spent, the same instances get the same draws.
    faults: dict[Software, int] = {}
    for rate, shape in (
        (p.microservice_failure_rate, (count, positions)),
        (p.call_failure_rate, (len(service.calls), positions, positions)),
    ):
        endurance = rng.exponential(size=shape)
        for part in np.argwhere(endurance < rate * lifetime * (lifetime - 1) / 2).tolist():
            faults[tuple(part)] = _age_at_failure(rate, endurance[tuple(part)])
    return faults


def _service(name: str, p: Parameters, size: int, entry: int, shared: bool, rng: np.random.Generator) -> Service:
    cpus, processing = (rng.uniform(*bounds, size).tolist() for bounds in (p.microservice_cpu, p.processing_time))
    reliability = exponential_reliability(p.microservice_failure_rate, 1)
    microservices = [
        Microservice(f"m{m + 1}", round(cpus[m] * p.cpu_scale * 1000), reliability, processing[m] / 1000)
        for m in range(size)
    ]
    edges = _layered_graph(size, rng)
    draws = (rng.uniform(*bounds, len(edges)).tolist() for bounds in (p.call_bandwidth, p.payload, p.deadline_slack))
    calls = []
    for (caller, callee), rate, megabytes, slack in zip(edges, *draws, strict=True):
        bandwidth, payload = max(1, round(rate * p.bandwidth_scale * BITS_PER_MB)), round(megabytes * 1e6)
        deadline = payload * 8 / bandwidth + microservices[callee].processing_time + slack / 1000
        calls.append(
            Call(caller, callee, bandwidth, payload, deadline, exponential_reliability(p.call_failure_rate, 1))
        )
    budget = {"full": size, "random": int(rng.integers(1, size + 1)), "none": 0}[p.backups]
    return Service(name, microservices, calls, (entry,), budget, shared)


def _layered_graph(size: int, rng: np.random.Generator) -> list[tuple[int, int]]:
    """Below the root, layers of random size: one parent each in the layer above, and random calls within a layer."""
    edges, above = [(ENTRY, 0)], range(1)
    while above.stop < size:
        layer = range(above.stop, int(rng.integers(above.stop, size)) + 1)
        edges += [(above[rng.integers(len(above))], m) for m in layer]
        edges += [pair for pair in combinations(layer, 2) if rng.random() < _LAYER_EDGE_PROBABILITY]
        above = layer
    return edges

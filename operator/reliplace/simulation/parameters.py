"""The paper's experimental parameters (section VII-A and table I), in the paper's units."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from reliplace.api import limits

BITS_PER_MB = 8_000_000


def _split(value: Any) -> Any:
    ends = re.split("[:,]", value) if isinstance(value, str) else value if isinstance(value, tuple | list) else [value]
    if len(ends) > 2:
        raise ValueError("write a range as LOW:HIGH, or give one value")
    return ends[0], ends[-1]


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the low end comes first")
    return ends


_AS_RANGE = BeforeValidator(_split), AfterValidator(_ordered)
_Positive = Annotated[float, Field(gt=0, le=1e9)]
_Amount = Annotated[float, Field(ge=0, le=1e9)]
_Probability = Annotated[float, Field(ge=0, le=1)]
_Reliability = Annotated[float, Field(gt=0, le=1)]
_Size = Annotated[int, Field(ge=1, le=limits.MICROSERVICES)]
_Steps = Annotated[int, Field(ge=1, le=10**6)]


class Parameters(BaseModel):
    """A pair of numbers is a range, drawn from uniformly."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)

    nodes: int = Field(50, ge=1, le=5000)
    """Nodes in the random graph."""
    edge_probability: _Probability = 0.2
    """Of a link between two nodes."""
    access_fraction: _Probability = 0.2
    """The share of nodes, those of lowest degree, at which requests arrive."""
    node_cpu: Annotated[tuple[_Positive, _Positive], *_AS_RANGE] = (8, 16)
    """Cores, C(n)."""
    load_threshold: _Probability = 0.5
    """As a fraction of a node's cores, xi(n)."""
    low_load_reliability: Annotated[tuple[_Reliability, _Reliability], *_AS_RANGE] = (0.9999, 0.99999)
    """Of a node for one step, r_L."""
    high_load_reliability: Annotated[tuple[_Reliability, _Reliability], *_AS_RANGE] = (0.999, 0.9999)
    """Of a node for one step, r_H."""
    link_bandwidth: Annotated[tuple[_Positive, _Positive], *_AS_RANGE] = (100, 1000)
    """MB a second, BW(e)."""
    link_latency: Annotated[tuple[_Amount, _Amount], *_AS_RANGE] = (1, 10)
    """Milliseconds, d_e."""
    link_failure_rate: _Probability = 1e-5
    """Of a physical link, lambda."""
    shared_bandwidth_ratio: _Amount = 1.0
    """The shared pool as a multiple of a link's bandwidth, omega."""
    max_paths: int = Field(3, ge=1, le=8)
    """Disjoint paths a route."""

    requests: int = Field(100, ge=1, le=100_000)
    """A run ends in the step in which this many have arrived."""
    arrival_rate: float = Field(1.0, ge=0.01, le=1000)
    """Requests a step, as a Poisson process."""
    lifetime: Annotated[tuple[_Steps, _Steps], *_AS_RANGE] = (1, 100)
    """Steps, Omega."""
    microservices: Annotated[tuple[_Size, _Size], *_AS_RANGE] = (1, 5)
    """In each request, drawn once a run."""
    backups: Literal["full", "random", "none"] = "full"
    """The budget: full is one for each microservice, random from 1 up to that, or none."""
    microservice_cpu: Annotated[tuple[_Amount, _Amount], *_AS_RANGE] = (0.1, 1)
    """Cores, c(m)."""
    cpu_scale: _Positive = 1.0
    """Multiplies every microservice's cores."""
    processing_time: Annotated[tuple[_Amount, _Amount], *_AS_RANGE] = (10, 50)
    """Milliseconds, d_m."""
    payload: Annotated[tuple[_Amount, _Amount], *_AS_RANGE] = (0.1, 5)
    """MB a call, upsilon."""
    call_bandwidth: Annotated[tuple[_Positive, _Positive], *_AS_RANGE] = (0.1, 10)
    """MB a second, bw(l)."""
    bandwidth_scale: _Positive = 1.0
    """Multiplies every call's bandwidth."""
    deadline_slack: Annotated[tuple[_Amount, _Amount], *_AS_RANGE] = (10, 100)
    """Milliseconds. A deadline, D_l, is this plus the transfer and processing times."""
    microservice_failure_rate: _Probability = 1e-5
    """Of an instance, lambda_1."""
    call_failure_rate: _Probability = 1e-5
    """Of a call between two instances, lambda_2."""

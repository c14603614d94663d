"""The paper's model against cases worked by hand."""

import math

import pytest

from reliplace.model import (
    ENTRY,
    Call,
    Link,
    Microservice,
    Network,
    Node,
    ReliabilityMatrix,
    Service,
    Topology,
    estimated_down,
    exponential_reliability,
)
from reliplace.placement.draft import realise


def square():
    """a - b - d and a - c - d. Nodes are 0.9, or 0.5 when more than half full; links are 0.8."""
    nodes = [Node(name, 1000, 0.9, 0.5) for name in "abcd"]
    return Network(Topology(nodes, [Link(a, b, 0.8) for a, b in ("ab", "bd", "ac", "cd")]))


def r_g(layout, cpu=100, calls=None):
    microservices = [Microservice(f"m{i}", cpu, reliability=0.7) for i in range(len(layout))]
    calls = calls or [Call(m - 1 if m else ENTRY, m, reliability=0.95) for m in range(len(layout))]
    network = square()
    placement = realise(network, Service("s", microservices, calls, entry_nodes=(0,), backup_budget=9), layout)
    return 1 - estimated_down(network, placement)


def test_a_node_counts_once_however_much_it_holds():
    assert r_g([[0], [0]]) == pytest.approx(0.9 * (0.7 * 0.95) ** 2)


def test_load_lowers_reliability_only_above_the_threshold():
    assert r_g([[0]], cpu=500) == pytest.approx(0.9 * 0.7 * 0.95)
    assert r_g([[0]], cpu=501) == pytest.approx(0.5 * 0.7 * 0.95)


def test_two_disjoint_paths():
    path = 0.8 * 0.9 * 0.8
    assert r_g([[3]]) == pytest.approx(0.9 * 0.9 * 0.7 * 0.95 * (1 - (1 - path) ** 2))


def test_a_critical_node_is_left_out_of_the_paths_through_it():
    a_to_b = 1 - (1 - 0.8) * (1 - 0.8**3 * 0.9)  # The long way round passes c, and d, which is critical.
    b_to_d = 1 - (1 - 0.8) * (1 - 0.8**3 * 0.9)
    assert r_g([[1], [3]]) == pytest.approx(0.9**3 * (0.7 * 0.95) ** 2 * a_to_b * b_to_d)


def test_a_backup_elsewhere_counts_its_node_inside_sigma():
    instance = 0.7 * 0.95 * (1 - (1 - 0.8) * (1 - 0.8**3 * 0.9**2))
    assert r_g([[1, 2]]) == pytest.approx(0.9 * (1 - (1 - 0.9 * instance) ** 2))


def test_a_backup_on_the_same_node_leaves_that_node_critical():
    instance = 0.7 * 0.95 * (1 - (1 - 0.8) * (1 - 0.8**3 * 0.9**2))
    assert r_g([[1, 1]]) == pytest.approx(0.9 * 0.9 * (1 - (1 - instance) ** 2))


def test_an_optional_callee_costs_nothing():
    calls = [Call(ENTRY, 0, reliability=0.95), Call(0, 1, optional=True)]
    assert r_g([[0], [3]], calls=calls) == pytest.approx(0.9 * 0.7 * 0.95)


def test_matrix_admits_longer_paths_as_k_grows():
    entries = [ReliabilityMatrix(square(), k)["a", "b"] for k in (1, 2, 3)]
    assert entries == pytest.approx([0.8, 0.8, 1 - 0.2 * (1 - 0.8**3 * 0.9**2)])
    assert ReliabilityMatrix(square(), 1)["a", "d"] == 0
    assert ReliabilityMatrix(square(), 1)["a", "a"] == 1


def test_exponential_reliability():
    assert exponential_reliability(1e-5, 100) == pytest.approx(1 / math.e**0.001)

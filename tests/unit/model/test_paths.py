from itertools import pairwise

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from reliplace.model import Link, Node, Topology
from reliplace.model.paths import disjoint_paths, fastest_paths


def topology_of(graph):
    links = [Link(f"{a:02}", f"{b:02}", latency=data.get("latency", 0)) for a, b, data in graph.edges(data=True)]
    return Topology([Node(f"{v:02}", 1) for v in graph], links)


def assert_disjoint(graph, route, ends):
    interiors = [v for path in route for v in path.interior]
    assert len(set(interiors)) == len(interiors)
    assert len(set(route)) == len(route)
    for path in route:
        assert {path.vertices[0], path.vertices[-1]} == ends
        assert all(graph.has_edge(*edge) for edge in pairwise(path.vertices))


@settings(max_examples=300)
@given(st.integers(2, 30), st.floats(0.05, 0.4), st.integers(0, 10**6), st.integers(1, 5))
def test_finds_as_many_paths_as_max_flow(size, density, seed, limit):
    graph = nx.gnp_random_graph(size, density, seed)
    topology = topology_of(graph)
    for b in range(1, min(size, 5)):
        route = disjoint_paths(topology, 0, b, limit, topology.adjacency)
        assert len(route) == min(limit, nx.connectivity.local_node_connectivity(graph, 0, b))
        assert_disjoint(graph, route, {0, b})
        if limit == 1 and route:
            assert len(route[0].links) == nx.shortest_path_length(graph, 0, b)


def test_reroutes_a_shortest_path_that_blocks_two_others():
    graph = nx.Graph([(0, 1), (1, 2), (2, 3), (1, 4), (4, 5), (5, 3), (0, 6), (6, 7), (7, 2)])
    topology = topology_of(graph)
    route = disjoint_paths(topology, 0, 3, 3, topology.adjacency)
    assert {path.vertices for path in route} == {(0, 1, 4, 5, 3), (0, 6, 7, 2, 3)}


@given(st.integers(0, 10**6))
def test_fastest_path_has_the_least_latency(seed):
    graph = nx.connected_watts_strogatz_graph(12, 4, 0.5, seed=seed)
    nx.set_edge_attributes(graph, {(a, b): (a * 7 + b * 13 + seed) % 10 + 1 for a, b in graph.edges}, "latency")
    topology = topology_of(graph)
    route = fastest_paths(topology, 0, 6, 3, topology.adjacency)
    assert route[0].latency == nx.shortest_path_length(graph, 0, 6, "latency")
    assert_disjoint(graph, route, {0, 6})

"""Real topologies to simulate on: GraphML, node-link JSON, or Node manifests."""

from xml.etree.ElementTree import ParseError

import networkx as nx
import numpy as np

from reliplace.api import yamlio
from reliplace.api.errors import InputError, quoted
from reliplace.cluster.snapshot import Snapshot, from_documents
from reliplace.files import reading, streams
from reliplace.planning.inputs.graph import Graph, NodeWarning
from reliplace.simulation.parameters import Parameters
from reliplace.simulation.topologies import Site, equipped, lowest_degree

_Graph = tuple[list[str], list[tuple[str, str]]]


def read_site(name: str, parameters: Parameters, rng: np.random.Generator) -> tuple[Site, list[NodeWarning]]:
    """A bare graph gets its capacities and reliabilities from the parameters. Manifests bring their own."""
    if reading.is_folder(name):
        return site_from(from_documents(reading.read([name])), parameters)
    text = streams.read_text(name)
    try:
        graph = _graphml(text) if text.lstrip().startswith("<") else _node_link(text)
    except InputError as error:
        raise error.within(name) from None
    if graph is None:
        return site_from(from_documents(reading.parse(text, name)), parameters)
    if not graph[0]:
        raise InputError(f"{name}: the graph has no nodes")
    return equipped(*graph, parameters, rng), []


def site_from(snapshot: Snapshot, parameters: Parameters) -> tuple[Site, list[NodeWarning]]:
    graph = Graph([node for node in snapshot.nodes.values() if node.ready], snapshot.network)
    if not graph.nodes:
        raise InputError("the topology has no ready Node; give GraphML, node-link JSON or Node manifests")
    topology = graph.topology
    access = tuple(topology.index[name] for name in graph.access_nodes)
    return Site(topology, access or lowest_degree(topology, parameters.access_fraction)), graph.warnings


def _graphml(text: str) -> _Graph:
    if "<!ENTITY" in text:
        raise InputError("GraphML that declares entities is not read")
    try:
        graph = nx.parse_graphml(text.lstrip())
    except (ParseError, nx.NetworkXError, ValueError, KeyError) as error:
        raise InputError(f"not valid GraphML: {error}") from None
    return list(graph), list(graph.edges())


def _node_link(text: str) -> _Graph | None:
    values = [value for _, value in yamlio.load(text)]
    if len(values) != 1 or not isinstance(data := values[0], dict) or "kind" in data:
        return None
    key = "links" if "links" in data else "edges"
    try:
        names = [str(node["id"]) for node in data["nodes"]]
        edges = [(str(edge["source"]), str(edge["target"])) for edge in data[key]]
    except (KeyError, TypeError):
        raise InputError(
            "node-link JSON needs 'nodes', each with an id, and 'edges', each with a source and a target"
        ) from None
    if len(known := set(names)) < len(names):
        raise InputError(f"nodes: the id {quoted(next(n for n in names if names.count(n) > 1))} is given twice")
    for i, edge in enumerate(edges):
        if unknown := set(edge) - known:
            raise InputError(f"{key}[{i}]: no node has the id {quoted(min(unknown))}")
    return names, edges

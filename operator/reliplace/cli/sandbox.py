"""`reliplace sandbox`."""

import signal
import threading
from typing import Annotated, Any, Literal

import typer

from reliplace.api import units
from reliplace.api.errors import InputError
from reliplace.cli import experiments, inputs
from reliplace.cli.run import start_logging
from reliplace.kube.client import Client
from reliplace.reports.terminal import MISSED, complain, say, table
from reliplace.simulation.parameters import Parameters
from reliplace.simulation.sandbox import fleet
from reliplace.simulation.sandbox.kubelet import Kubelet

app = typer.Typer(help="Simulated nodes in the current cluster, such as kind.", no_args_is_help=True)

NodeName = Annotated[str, typer.Argument(metavar="NODE")]


@inputs.parser
def _quantity(text: object) -> str:
    units.quantity(text)
    return str(text)


def stopped_by_signals() -> threading.Event:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


@app.command()
def up(
    nodes: Annotated[int, typer.Option(min=0, max=5000, help="How many. 0 only plays the kubelet.")] = 50,
    topology: Annotated[
        Literal["erdos-renyi", "zones"] | None,
        typer.Option(help="The paper's random graph (the default), or identical nodes in zones."),
    ] = None,
    zones: Annotated[
        int | None, typer.Option(min=1, help="How many zones. Implies --topology zones. Default: 3.")
    ] = None,
    edge_probability: Annotated[float, typer.Option(min=0, max=1, help="Of the random graph.")] = 0.2,
    seed: Annotated[int, typer.Option(min=0, help="Of the random graph.")] = 0,
    cpu: Annotated[str, typer.Option(parser=_quantity, metavar="QUANTITY", help="Of each node in zones.")] = "8",
    memory: Annotated[str, typer.Option(parser=_quantity, metavar="QUANTITY", help="Of each node.")] = "32Gi",
    pods: Annotated[int, typer.Option(min=1, help="The most pods on a node.")] = 110,
    keep: Annotated[bool, typer.Option("--keep", help="Leave the nodes registered on exit.")] = False,
    context: inputs.Context = None,
    kubeconfig: inputs.Kubeconfig = None,
) -> None:
    """Register nodes and play their kubelet until interrupted, then remove them."""
    from reliplace.simulation.engine import generator
    from reliplace.simulation.sandbox import layouts
    from reliplace.simulation.topologies import erdos_renyi

    if zones and topology == "erdos-renyi":
        raise InputError("--zones does not go with --topology erdos-renyi")
    if zones or topology == "zones" or not nodes:
        bodies = layouts.zoned(nodes, zones or 3, cpu, memory, pods)
    else:
        parameters = Parameters(nodes=nodes, edge_probability=edge_probability)
        bodies = layouts.linked(erdos_renyi(parameters, generator(seed, "topology"), layouts.PREFIX), memory, pods)
    start_logging()
    client, stop = Client(context, kubeconfig), stopped_by_signals()
    fleet.register(client, bodies)
    say(f"{len(bodies)} nodes are registered. Playing their kubelet; press Ctrl-C to stop.")
    Kubelet(client).run(stop)
    if not keep:
        say(f"Removed {fleet.remove(client)} nodes.")


@app.command()
def fail(
    node: NodeName,
    silent: Annotated[bool, typer.Option("--silent", help="Only stop its heartbeat, as a real failure does.")] = False,
    context: inputs.Context = None,
    kubeconfig: inputs.Kubeconfig = None,
) -> None:
    """Make a sandbox node fail."""
    fleet.fail(Client(context, kubeconfig), node, silent)
    say(f"{node} has fallen silent." if silent else f"{node} has failed.")


@app.command()
def restore(node: NodeName, context: inputs.Context = None, kubeconfig: inputs.Kubeconfig = None) -> None:
    """Bring a failed sandbox node back."""
    fleet.restore(Client(context, kubeconfig), node)
    say(f"{node} is back.")


@app.command()
def down(context: inputs.Context = None, kubeconfig: inputs.Kubeconfig = None) -> None:
    """Remove every sandbox node, and the pods on them."""
    say(f"Removed {fleet.remove(Client(context, kubeconfig))} nodes.")


@app.command()
@experiments.with_parameters(first="requests")
def replay(
    algorithm: Annotated[str, typer.Option(help="As for simulate.")] = "SRP-S+",
    paths: experiments.Paths = "shared",
    seed: Annotated[int, typer.Option(min=0, help="The workload is the first run of simulate with this seed.")] = 0,
    step: Annotated[float, typer.Option(parser=inputs.seconds, metavar="DURATION", help="The length of a step.")] = 2.0,
    fault_scale: Annotated[float, typer.Option(min=1e-9, help="Multiplies nodes' failure probabilities.")] = 1.0,
    namespace: Annotated[str | None, typer.Option("--namespace", "-n", help="Default: the kubeconfig's.")] = None,
    context: inputs.Context = None,
    kubeconfig: inputs.Kubeconfig = None,
    **given: Any,
) -> None:
    """Play the simulator's requests and node faults against the running operator, on a running sandbox."""
    from reliplace.simulation.sandbox.replay import Replay

    parameters, algorithm = experiments.parameters_from(given), experiments.algorithm_named(algorithm)
    client = Client(context, kubeconfig)
    player = Replay(
        client, namespace or client.namespace, parameters, algorithm, paths == "shared", seed, step, fault_scale
    )
    tally = player.play(stopped_by_signals(), say)
    counts = (tally.requests, *map(len, (tally.placed, tally.ready, tally.interrupted, tally.failed_nodes)))
    table(["REQUESTS", "PLACED", "BECAME READY", "INTERRUPTED", "NODES FAILED"], [counts])
    if not tally.placed:
        complain("error", "nothing was placed; is the operator running?")
        raise typer.Exit(MISSED)

"""`reliplace run`."""

import logging
from typing import Annotated, Any, Literal

import typer

from reliplace.api.errors import InputError
from reliplace.cli import inputs
from reliplace.kube.client import Client
from reliplace.planning.policy import Policy

_DEFAULTS = Policy()


def _duration(text: str) -> Any:
    return typer.Option(parser=inputs.seconds, metavar="DURATION", help=text)


def _port(text: str) -> Any:
    return typer.Option(min=1, max=65535, metavar="PORT", help=text)


def start_logging(level: str = "info") -> None:
    logging.basicConfig(level=level.upper(), format="%(asctime)s %(levelname)s %(message)s")


def run(
    address: Annotated[
        str | None, typer.Option(help="To listen on. Default: 127.0.0.1, or every address inside a cluster.")
    ] = None,
    metrics_port: Annotated[int, _port("For /metrics, /healthz and /readyz.")] = 8080,
    webhook_port: Annotated[int | None, _port("Serve the webhook that steers adopted workloads. Default: off.")] = None,
    webhook_service: Annotated[
        str | None,
        typer.Option(help="The Service in front of the webhook, as the chart makes it. Default: register by URL."),
    ] = None,
    extender_port: Annotated[int | None, _port("Serve the scheduler extender. Default: off.")] = None,
    namespace: Annotated[
        str | None,
        typer.Option(envvar="POD_NAMESPACE", help="For the operator's own Lease. Default: the kubeconfig's."),
    ] = None,
    context: inputs.Context = None,
    kubeconfig: inputs.Kubeconfig = None,
    node_silence: Annotated[
        float, _duration("Switch traffic off a node whose Lease is this stale. 0 turns that off.")
    ] = _DEFAULTS.node_silence,
    probe_nodes: Annotated[
        bool,
        typer.Option(
            "--probe-nodes", help="Connect to kubelets' ports, and mark managed pods not ready on a silent node."
        ),
    ] = False,
    node_name: Annotated[
        str, typer.Option(envvar="NODE_NAME", help="Where this replica runs, for --probe-nodes.")
    ] = "",
    pending_timeout: Annotated[
        float, _duration("Unpin a pod that the scheduler has refused for this long.")
    ] = _DEFAULTS.pending_timeout,
    cooldown: Annotated[
        float, _duration("Leave healthy pods alone for this long after a plan changes.")
    ] = _DEFAULTS.cooldown,
    node_stable: Annotated[
        float, _duration("Move healthy pods only to nodes that have been ready for this long.")
    ] = _DEFAULTS.node_stable,
    min_gain: Annotated[
        float, typer.Option(min=0.01, max=1, help="Move healthy pods only to cut failed requests by this fraction.")
    ] = _DEFAULTS.min_gain,
    max_moves: Annotated[
        int, typer.Option(min=1, help="Healthy pods of one service that may move at once.")
    ] = _DEFAULTS.max_moves,
    pin: Annotated[
        Literal["required", "preferred"],
        typer.Option(help="Use preferred where an autoscaler consolidates nodes. Pods may then land off the plan."),
    ] = _DEFAULTS.pin,
    resync: Annotated[float, _duration("Look at every service this often.")] = _DEFAULTS.sweep,
    stale_after: Annotated[float, _duration("Fail /healthz once the view of the cluster is this old.")] = 120.0,
    log_level: Literal["debug", "info", "warning", "error"] = "info",
) -> None:
    """Run the operator. Outside a cluster it uses KUBECONFIG. Durations are like 20s or 5m."""
    from reliplace.controller.operator import Operator, Options

    start_logging(log_level)
    client = Client(context, kubeconfig)
    steers = bool(webhook_port or extender_port)
    thresholds = (node_silence, pending_timeout, cooldown, node_stable, min_gain, max_moves, max(resync, 0.1))
    policy = Policy(*thresholds, steers_pods=steers, pin=pin, probes=probe_nodes)
    options = Options(
        address=address or ("" if client.in_cluster else "127.0.0.1"),
        metrics_port=metrics_port,
        webhook_port=webhook_port,
        webhook_service=webhook_service,
        extender_port=extender_port,
        namespace=namespace or client.namespace,
        stale_after=stale_after,
        policy=policy,
        node=node_name,
    )
    try:
        Operator(client, options).run()
    except OSError as error:
        raise InputError(f"cannot listen: {error.strerror}; choose another --address or port") from None

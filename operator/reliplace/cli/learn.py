"""`reliplace learn`."""

import re
import time
from typing import Annotated

import typer

from reliplace.api import names
from reliplace.api.errors import InputError, quoted, within
from reliplace.cli import evidence, inputs
from reliplace.discovery.history import network, node_states, outages
from reliplace.discovery.history.records import moment
from reliplace.files import streams
from reliplace.reports.terminal import complain, progress

_AGO = {"m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}


@inputs.parser
def _time(text: object) -> float:
    ago = re.fullmatch(r"(\d{1,6})([mhdw])", str(text))
    return time.time() - int(ago[1]) * _AGO[ago[2]] if ago else moment(str(text))


def learn(
    prometheus: Annotated[
        str | None, typer.Option(metavar="URL", help="A server that scrapes kube-state-metrics.")
    ] = None,
    table: Annotated[
        str | None, typer.Option("--outages", metavar="FILE", help="CSV with node,start,end and optionally pool.")
    ] = None,
    nodes: Annotated[
        list[str] | None,
        typer.Option(metavar="N|POOL=N", help="With --outages: how many nodes were watched, failed or not."),
    ] = None,
    since: Annotated[
        float | None,
        typer.Option(
            parser=_time, metavar="TIME", help="Such as 2026-03-01 or 90d. Default: 30d, or the first outage."
        ),
    ] = None,
    until: Annotated[
        float | None, typer.Option(parser=_time, metavar="TIME", help="Default: now, or the last outage.")
    ] = None,
    pool_label: Annotated[
        str | None, typer.Option(metavar="LABEL", help="The node label that gives the pool. Default: the providers'.")
    ] = None,
    http_config: evidence.HttpConfigFile = None,
    query_timeout: evidence.QueryTimeout = evidence.QUERY_TIMEOUT,
) -> None:
    """Print a ClusterNetwork with the reliability and repair time that each pool of nodes has shown."""
    if prometheus and not (table or nodes):
        server = evidence.server(prometheus, http_config, query_timeout)
        source, until = server.name, time.time() if until is None else until
        labels = [pool_label] if pool_label else node_states.POOL_LABELS
        with within(source), progress("Reading history", 1) as advance:
            history = node_states.history(
                server, labels, until - 30 * 86400 if since is None else since, until, advance
            )
    elif table and nodes and not prometheus:
        source, text, sizes = streams.title(table), streams.read_text(table), dict(map(_size, nodes))
        with within(source):
            history = outages.history(text, sizes, pool_label or names.POOL, since, until)
    else:
        raise InputError("give either --prometheus URL, or --outages FILE with --nodes N")
    print(network.text(history, source), end="")
    for remark in network.remarks(history):
        complain("note", remark)


def _size(text: str) -> tuple[str, int]:
    pool, _, count = text.rpartition("=")
    if not re.fullmatch(r"[1-9][0-9]{0,8}", count):
        raise InputError(f"--nodes: {quoted(text)} should be like 400 or spot=40")
    return pool, int(count)

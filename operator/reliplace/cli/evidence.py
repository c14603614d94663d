"""`--traces`, `--metrics`, and how a Prometheus server is reached."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer
from typer.core import TyperCommand

from reliplace.api import limits, yamlio
from reliplace.api.errors import InputError, validated, within
from reliplace.cli import inputs
from reliplace.discovery.evidence import traces
from reliplace.discovery.evidence.observations import Observations
from reliplace.discovery.evidence.spans import Spans
from reliplace.discovery.prometheus import HttpConfig, Prometheus, is_url
from reliplace.files import reading, streams
from reliplace.reports.terminal import progress

Traces = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE...", help="Take calls from Jaeger, Zipkin, OTLP or Tempo JSON, gzipped or not."),
]
Metrics = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE_OR_URL...", help="Take calls from Istio, Linkerd or a service graph: a scrape, or a Prometheus."
    ),
]
HttpConfigFile = Annotated[
    str | None,
    typer.Option("--http-config", metavar="FILE", help="Credentials and TLS for Prometheus, as promtool takes them."),
]
QueryTimeout = Annotated[
    float, typer.Option(parser=inputs.seconds, metavar="DURATION", help="For each query to Prometheus.")
]
QUERY_TIMEOUT = 30.0


class TakesEvidence(TyperCommand):
    """Lets `--traces a b` mean both, as after a shell's `*.json`."""

    def parse_args(self, ctx: typer.Context, args: list[str]) -> list[str]:  # type: ignore[override]
        spelled: list[str] = []
        option = ""
        for word in args:
            if word.startswith("-") and word != "-":
                option = word.partition("=")[0] if word.partition("=")[0] in ("--traces", "--metrics") else ""
            elif option and spelled[-1] != option:
                spelled.append(option)
            spelled.append(word)
        return super().parse_args(ctx, spelled)


def server(url: str, http_config: str | None, timeout: float) -> Prometheus:
    config = HttpConfig()
    if http_config:
        text = streams.read_text(http_config)
        with within(http_config):
            try:
                config = validated(HttpConfig, next((value for _, value in yamlio.load(text)), {}))
            except InputError as error:  # A value may be a secret.
                raise InputError("\n".join(line.partition(", not ")[0] for line in str(error).splitlines())) from None
    return Prometheus(url, config, Path(http_config or ".").parent, timeout)


def observe(
    trace_files: Sequence[str] | None, metrics: Sequence[str] | None, http_config: str | None, timeout: float
) -> Observations:
    found = Observations()
    if files := reading.files_in(trace_files or (), (".json", ".jsonl", ".gz")):
        spans = Spans()
        with progress("Reading traces", sum(map(streams.size_of, files))) as advance:
            for name in files:
                with within(streams.title(name)):
                    spans.read(streams.pieces(name, limits.STREAM_BYTES, advance))
        traces.add_calls(spans, f"traces {_named(files)}", found)
    if metrics:
        _add_metrics(metrics, http_config, timeout, found)
    if len(found.parties) > limits.OBSERVED_NAMES:
        raise InputError(f"more than the limit of {limits.OBSERVED_NAMES:,} names of services")
    return found


def _add_metrics(metrics: Sequence[str], http_config: str | None, timeout: float, found: Observations) -> None:
    from reliplace.discovery.evidence import mesh  # Its parser is slow to import, and few commands need it.

    for each in (server(url, http_config, timeout) for url in metrics if is_url(url)):
        with within(each.name):
            mesh.add_calls(mesh.queried(each), f"metrics at {each.name}", found)
    # Scrapes of several pods each hold a part of the same counts.
    if files := reading.files_in([each for each in metrics if not is_url(each)], (".prom", ".txt", ".gz")):
        series: list[mesh.Series] = []
        for name in files:
            text = streams.read_text(name)
            with within(streams.title(name)):
                series += mesh.saved(text)
        with within(", ".join(map(streams.title, files))):
            mesh.add_calls(series, f"metrics {_named(files)}", found)


def _named(files: Sequence[str]) -> str:
    return Path(streams.title(files[0])).name + (f" and {len(files) - 1} more" if len(files) > 1 else "")

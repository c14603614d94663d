"""Reading traces.   hack/benchmark evidence"""

import json
import tempfile
from pathlib import Path

from hack.bench.output import table
from hack.bench.timing import command_cost
from tests.support.telemetry import SHOP, jaeger_trace, otlp_request, simulate, zipkin_trace

_FORMATS = {
    "Jaeger": ('{"data": [', jaeger_trace, ",", "]}"),
    "Zipkin": ("[", zipkin_trace, ",", "]"),
    "OTLP": ("", otlp_request, "\n", "\n"),
}


def _write(path, spans, opening, convert, between, closing):
    with path.open("w") as file:
        for i, trace in enumerate(simulate(SHOP, spans)):
            file.write((between if i else opening) + json.dumps(convert(trace)))
            if (spans := spans - len(trace)) <= 0:
                break
        file.write(closing)


def traces():
    """`init --traces` in a new process."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "traces.json")
        for name, form in _FORMATS.items():
            costs = []
            for spans in (100_000, 1_000_000):
                _write(path, spans, *form)
                costs.append(command_cost("init", "--traces", path))
            (few, _), (many, memory) = costs
            rows.append([name, f"{few:.1f}", f"{many:.1f}", f"{path.stat().st_size / 1e6:.0f}", f"{memory:.0f}"])
    table(["Format", "100,000 spans, seconds", "A million, seconds", "File, MB", "Peak MB"], rows)


SECTIONS = [traces]

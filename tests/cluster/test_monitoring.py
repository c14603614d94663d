"""The dashboard against a real Prometheus that scrapes the operator."""

import json
import math
import subprocess
import urllib.parse
import urllib.request

from hack.controlplane.cluster import free_port
from reliplace.simulation.sandbox import fleet
from tests.support.builders import example
from tests.support.harness import CHART, eventually
from tests.support.tools import program


def test_every_dashboard_query_returns_data(cluster, tmp_path):
    executable, port = program("prometheus"), free_port()
    cluster.add_nodes(example("edge/nodes.yaml")[0]["items"])
    operator = cluster.start_operator()
    scrape = {
        "job_name": "reliplace",
        "scrape_interval": "1s",
        "static_configs": [{"targets": [f"127.0.0.1:{operator.port}"]}],
    }
    (tmp_path / "config").write_text(
        json.dumps({"scrape_configs": [scrape], "rule_files": [str(CHART / "files/alerts.yaml")]})
    )
    flags = [
        f"--config.file={tmp_path}/config",
        f"--storage.tsdb.path={tmp_path}/data",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    prometheus = subprocess.Popen([executable, *flags], stderr=subprocess.DEVNULL)

    def values(expression):
        query = urllib.parse.urlencode(
            {"query": expression.replace("$namespace", ".*").replace("$__rate_interval", "1m")}
        )
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/api/v1/query?{query}") as response:
            return [v for each in json.load(response)["data"]["result"] if math.isfinite(v := float(each["value"][1]))]

    try:
        eventually(lambda: values("reliplace_leader"))
        cluster.apply(*example("edge/network.yaml"))
        cluster.apply(*example("edge/inspection.yaml"))
        planned = cluster.settled("inspection")
        eventually(lambda: values("reliplace_failovers_total"))
        fleet.fail(cluster.client, planned["detector", 0])

        panels = json.loads((CHART / "files/dashboard.json").read_text())["panels"]
        queries = {target["expr"]: panel["title"] for panel in panels for target in panel["targets"]}
        for expression, title in queries.items():
            found = eventually(
                lambda e=expression, counts=title in ("Failovers", "Moves"): [
                    v for v in values(e) if v > 0 or not counts
                ]
            )
            print(title, found)
        assert len(queries) >= 15
    finally:
        prometheus.kill()
        prometheus.wait()

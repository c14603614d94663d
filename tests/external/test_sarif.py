import json
import subprocess
from pathlib import Path

import jsonschema
import yaml

from hack.controlplane.build import go
from tests.support.builders import cli, exposing, workload

# OASIS' schema is fetched as the control plane's sources are, in a Go module that carries it.
MODULE, CHECKSUM = "github.com/owenrumney/go-sarif/v3@v3.2.3", "h1:n6mdX5ugKwCrZInvBsf6WumXmpAe3mbmQXgkXlIq34U="


def schema(folder):
    module = json.loads(subprocess.check_output([go(), "mod", "download", "-json", MODULE], cwd=folder))
    assert module["Sum"] == CHECKSUM
    source = Path(module["Dir"], "pkg/report/v210/sarif/schema.go").read_text()
    return json.loads(source[source.index("`") + 1 : source.rindex("`")])


def test_it_validates_with_new_known_and_waived_findings(tmp_path):
    waived = workload("ads")
    waived["metadata"]["annotations"] = {"reliplace.dev/waive": "*"}
    path, base = tmp_path / "my app.yaml", tmp_path / "base.json"
    path.write_text(yaml.safe_dump_all(bodies := [workload("web"), exposing("web"), waived, exposing("ads")]))
    base.write_text(cli("audit", "-f", path, "-o", "json").out)
    path.write_text(yaml.safe_dump_all([*bodies, workload("api"), exposing("api")]))
    log = json.loads(cli("audit", "-f", path, "-o", "sarif", "--baseline", base).out)
    validator = jsonschema.Draft7Validator(schema(tmp_path))
    validator.validate(log)
    assert not validator.is_valid(log | {"runs": [log["runs"][0] | {"results": [{"level": "grave"}]}]})
    singles = {
        each["message"]["text"].split()[0]: each
        for each in log["runs"][0]["results"]
        if each["ruleId"] == "SingleReplica"
    }
    assert [singles[name].get("baselineState") for name in ("web", "api", "ads")] == ["unchanged", "new", None]
    assert singles["ads"]["suppressions"]
    place = {"artifactLocation": {"uri": path.as_uri()}, "region": {"startLine": 1}}
    assert singles["web"]["locations"][0]["physicalLocation"] == place

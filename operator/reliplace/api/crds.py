"""The CustomResourceDefinitions, generated from the pydantic types so that the two cannot disagree."""

from pydantic import BaseModel

from reliplace.api import names
from reliplace.api.errors import Json
from reliplace.api.network import ClusterNetworkSpec
from reliplace.api.service import ReliableServiceSpec
from reliplace.api.status import ReliableServiceStatus


def definitions() -> list[Json]:
    service = _definition(
        "ReliableService",
        "Namespaced",
        "A microservice call graph, placed with backups so that it is most likely to stay up.",
        {"spec": _schema(ReliableServiceSpec), "status": _schema(ReliableServiceStatus)},
        {"rule": "self.metadata.name.size() <= 63", "message": "the name is a label value: at most 63 characters"},
    )
    service["spec"]["names"]["shortNames"] = ["rsvc"]
    service["spec"]["versions"][0] |= {
        "subresources": {"status": {}},
        "additionalPrinterColumns": [
            _column("Ready", "string", '.status.conditions[?(@.type=="Ready")].status'),
            _column("Failed/yr", "string", ".status.forecast.failedPerYear"),
            _column("Reliability", "number", ".status.reliability.exact"),
            _column("Downtime/yr", "string", ".status.reliability.downtimePerYear", priority=1),
            _column("Observed", "number", ".status.observed.reliability.exact"),
            _column("Backups", "integer", ".status.backupsUsed"),
            _column("Mode", "string", ".spec.backups.mode", priority=1),
            _column("Target", "number", ".spec.target", priority=1),
            _column("Reason", "string", '.status.conditions[?(@.type=="Placed")].reason', priority=1),
            _column("Age", "date", ".metadata.creationTimestamp"),
        ],
    }
    network = _definition(
        "ClusterNetwork",
        "Cluster",
        "Failure domains, switches, links and default reliabilities. Optional; the only one is named default.",
        {"spec": _schema(ClusterNetworkSpec)},
        {"rule": "self.metadata.name == 'default'", "message": "the ClusterNetwork must be named default"},
    )
    network["spec"]["versions"][0]["additionalPrinterColumns"] = [
        _column("Domains", "string", ".spec.domains[*].name"),
        _column("Paths", "integer", ".spec.maxPaths"),
        _column("Age", "date", ".metadata.creationTimestamp"),
    ]
    return [network, service]


def _column(name: str, kind: str, path: str, priority: int = 0) -> Json:
    return {"name": name, "type": kind, "jsonPath": path} | ({"priority": priority} if priority else {})


def _definition(kind: str, scope: str, description: str, properties: Json, rule: Json) -> Json:
    plural = f"{kind.lower()}s"
    schema = {
        "description": description,
        "type": "object",
        "required": ["spec"],
        "properties": {"metadata": {"type": "object"}, **properties},
        "x-kubernetes-validations": [rule],
    }
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{names.GROUP}"},
        "spec": {
            "group": names.GROUP,
            "scope": scope,
            "names": {"kind": kind, "listKind": f"{kind}List", "plural": plural, "singular": kind.lower()},
            "versions": [
                {"name": names.VERSION, "served": True, "storage": True, "schema": {"openAPIV3Schema": schema}}
            ],
        },
    }


def _schema(model: type[BaseModel]) -> Json:
    schema = model.model_json_schema(by_alias=True)
    return _structural(schema, schema.pop("$defs", {}))


def _structural(schema: Json, shared: Json) -> Json:
    """Kubernetes' dialect: no references, no unions with null, no titles.

    Defaults move into descriptions. The API server would write them into users' objects, where they could
    never be corrected.
    """
    schema = dict(schema)
    if options := schema.pop("anyOf", None):
        (only,) = (option for option in options if option != {"type": "null"})
        schema = only | schema
    if reference := schema.pop("$ref", None):
        schema = shared[reference.rpartition("/")[2]] | schema
    schema.pop("title", None)
    default = schema.pop("default", None)
    if "description" in schema:
        schema["description"] = " ".join(schema["description"].split())
        if isinstance(default, str | int | float) and default != "" and "Default:" not in schema["description"]:
            schema["description"] += f" Default: {str(default).lower() if isinstance(default, bool) else default}."
    if "properties" in schema:
        schema["properties"] = {name: _structural(each, shared) for name, each in schema["properties"].items()}
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            schema[key] = _structural(schema[key], shared)
    return dict(sorted(schema.items(), key=lambda item: (item[0] in ("properties", "items"), item[0])))

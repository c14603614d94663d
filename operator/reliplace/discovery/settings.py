"""The text that a workload's containers are given: env vars as the kubelet expands them, arguments and ConfigMaps."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from reliplace.api.errors import Json
from reliplace.discovery.inventory import Inventory, Workload
from reliplace.discovery.manifests import dig, each

ADDRESS_WORDS = (
    r"host(name)?s?|addr(ess)?(es)?|url|uri|endpoints?|servers?|service|svc|brokers?|upstream|backend|proxy_pass|dsn"
)
ADDRESS_KEY = re.compile(rf"({ADDRESS_WORDS})$", re.IGNORECASE)
_REFERENCE = re.compile(r"\$\$|\$\(([^()]{1,253})\)")
_IN_A_SHELL = re.compile(r"\$\{(\w+)\}|\$(\w+)")
_LONGEST_VALUE = 1000
"""A longer one is not substituted, so that variables that refer to each other cannot grow without end."""


class Setting(NamedTuple):
    source: str
    key: str
    value: str
    config_map: str = ""
    """If the whole of it is read."""


def expanded(text: str, variables: Mapping[str, str]) -> str:
    """
    >>> expanded("api-$(STAGE) $$(STAGE) $(UNSET)", {"STAGE": "prod"})
    'api-prod $(STAGE) $(UNSET)'
    """
    return _REFERENCE.sub(lambda match: _value(match, variables) if match[1] else "$", text)


def _value(match: re.Match[str], variables: Mapping[str, str]) -> str:
    value = variables.get(match[match.lastindex or 0], match[0])
    return value if len(value) <= _LONGEST_VALUE else match[0]


def settings(inventory: Inventory, workload: Workload) -> Iterator[Setting]:
    """Init containers are passed over: what a pod needs to start, it may not need to serve."""
    for pod in workload.pods:
        sidecars = [
            container for container in each(pod, "initContainers") if container.get("restartPolicy") == "Always"
        ]
        for container in (*each(pod, "containers"), *sidecars):
            yield from _of_container(inventory, workload, container)
        for volume in each(pod, "volumes"):
            for source in (volume, *each(volume, "projected", "sources")):
                yield from _entries(inventory, workload, dig(source, "configMap", "name"))


def _of_container(inventory: Inventory, workload: Workload, container: Json) -> Iterator[Setting]:
    shared = [
        entry._replace(key=f"{source.get('prefix') or ''}{entry.key}")
        for source in each(container, "envFrom")
        for entry in _entries(inventory, workload, dig(source, "configMapRef", "name"))
    ]
    variables = {entry.key: entry.value for entry in shared}
    fields = {"metadata.namespace": inventory.namespace, "metadata.name": f"{workload.name}-0"}
    fields |= {f"metadata.labels['{key}']": value for key, value in workload.labels.items()}
    for variable in each(container, "env"):
        name, given = str(variable.get("name")), dig(variable, "valueFrom")
        if reference := dig(given, "configMapKeyRef"):
            for entry in _entries(inventory, workload, dig(reference, "name")):
                if entry.key == str(dig(reference, "key")):
                    variables[name] = entry.value
                    # Whoever picks a key out uses it, however many others read the same ConfigMap.
                    yield Setting(entry.source, name, entry.value)
        elif dig(given, "secretKeyRef") and ADDRESS_KEY.search(name):
            inventory.notes.append(f"{workload.microservice} gets {name} from a Secret, which is not read")
        elif (path := str(dig(given, "fieldRef", "fieldPath"))) in fields:
            variables[name] = fields[path]
        elif not given:
            variables[name] = expanded(str(variable.get("value") or ""), variables)
            yield Setting(f"env {name}", name, variables[name])
    yield from shared
    words = [word for key in ("command", "args") if isinstance(container.get(key), list) for word in container[key]]
    command = expanded(" ".join(map(str, words)), variables)
    yield Setting("its arguments", "", _IN_A_SHELL.sub(lambda match: _value(match, variables), command))


def _entries(inventory: Inventory, workload: Workload, name: object) -> Iterator[Setting]:
    found = inventory.manifests.of(inventory.namespace, "ConfigMap").get(str(name))
    if name and not found:
        inventory.notes.append(f"{workload.microservice} reads ConfigMap {name}, which is not in the input")
    data = found and dig(found.body, "data")
    for key, value in data.items() if isinstance(data, dict) else ():
        yield Setting(f"ConfigMap {name}, key {key}", str(key), str(value), str(name))

"""Calls that show as Service names in a workload's env vars, arguments and ConfigMaps."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from reliplace.discovery.inventory import Inventory, Link, Workload, dig, each

_HOST = re.compile(r"(?<![\w.$-])[a-z0-9][a-z0-9.-]{0,252}(?![\w-])", re.IGNORECASE)
_PORT = re.compile(r":(\d{2,5}(?![\w.])|\$[({]\w)")
_IN_URL = re.compile(r"://([^/\s@]*@)?$")
_ADDRESS_WORDS = (
    r"host(name)?s?|addr(ess)?(es)?|url|uri|endpoints?|servers?|service|svc|brokers?|upstream|backend|proxy_pass|dsn"
)
_ADDRESS_KEY = re.compile(rf"({_ADDRESS_WORDS})$", re.IGNORECASE)
_AFTER_ADDRESS_KEY = re.compile(
    rf"({_ADDRESS_WORDS}|(^|\s)-h)[\"']?\s*[=:\s]\s*[\"'\[]*([\w.:-]+,\s*)*$", re.IGNORECASE
)
_LOCAL = re.compile(r"localhost|[\d.]+")


class _Text(NamedTuple):
    source: str
    key: str
    value: str
    config_map: str = ""


def links(inventory: Inventory) -> Iterator[Link]:
    """A name with a port, in a URL or as a DNS name is taken as found. A bare one is a guess."""
    texts = {workload: list(_texts(inventory, workload)) for workload in inventory.workloads}
    readers = Counter(name for own in texts.values() for name in {text.config_map for text in own})
    for caller, own in texts.items():
        for text in own:
            shared = bool(text.config_map) and readers[text.config_map] > 1
            for host, is_address in _hosts(text):
                callee = _callee(inventory, host)
                known = callee and not (callee in inventory.spare and not callee.pods and not is_address)
                if (
                    callee
                    and known
                    and callee is not caller
                    and not any(a is b for a in caller.pods for b in callee.pods)
                ):
                    source = f"{text.source}, which other workloads read too" if shared else text.source
                    yield Link(caller, callee, source, shared or not is_address)
                elif (
                    not callee
                    and is_address
                    and not _LOCAL.fullmatch(host)
                    and (not text.config_map or _ADDRESS_KEY.search(text.key))
                ):
                    message = f"{caller.microservice} names {host} in {text.source}, which is no Service here"
                    inventory.notes.append(message)
                    inventory.gaps.setdefault(host, ("Address", message))


def _hosts(text: _Text) -> Iterator[tuple[str, bool]]:
    for line in text.value.splitlines():
        for match in () if line.lstrip().startswith("#") else _HOST.finditer(line):
            host, before = match[0].lower().rstrip("."), line[max(0, match.start() - 200) : match.start()]
            if re.match(r"(:[^/\s@]{0,200})?@|://|(:\w+){1,2}://", line[match.end() : match.end() + 210]):
                continue  # A user's name, or a scheme.
            if _PORT.match(line, match.end()) or _IN_URL.search(before) or ".svc" in host:
                yield host, True
            elif _AFTER_ADDRESS_KEY.search(f"{text.key}={before}" if line == text.value.strip() else before):
                yield host, False


def _callee(inventory: Inventory, host: str) -> Workload | None:
    """From NAME, NAME.NAMESPACE[.svc[.DOMAIN]], or either after a StatefulSet pod's name."""
    parts = host.split(".")
    for name, *rest in (parts, parts[1:]) if len(parts) > 1 and re.search(r"-\d+$", parts[0]) else (parts,):
        if rest[1:2] in ([], ["svc"]):
            here = rest[:1] in ([], [inventory.namespace])
            if found := inventory.backends.get(name) if here else inventory.elsewhere(rest[0], name):
                return found
    return None


def _texts(inventory: Inventory, workload: Workload) -> Iterator[_Text]:
    """Init containers are passed over: what a pod needs to start, it may not need to serve."""
    config_maps = inventory.objects("ConfigMap")

    def entries(name: object, only: object = None, as_key: str = "") -> Iterator[_Text]:
        if name and str(name) not in config_maps:
            inventory.notes.append(f"{workload.microservice} reads ConfigMap {name}, which is not in the input")
        data = dig(config_maps.get(str(name)), "data")
        for key, value in data.items() if isinstance(data, dict) else ():
            if only in (None, key):
                # Whoever picks a key out uses it, however many others read the same ConfigMap.
                yield _Text(f"ConfigMap {name}, key {key}", as_key or str(key), str(value), "" if only else str(name))

    sidecars = [c for pod in workload.pods for c in each(pod, "initContainers") if c.get("restartPolicy") == "Always"]
    for container in [c for pod in workload.pods for c in each(pod, "containers")] + sidecars:
        for variable in each(container, "env"):
            name = str(variable.get("name"))
            if reference := dig(variable, "valueFrom", "configMapKeyRef"):
                yield from entries(dig(reference, "name"), dig(reference, "key"), name)
            elif dig(variable, "valueFrom", "secretKeyRef") and _ADDRESS_KEY.search(name):
                inventory.notes.append(f"{workload.microservice} gets {name} from a Secret, which is not read")
            yield _Text(f"env {name}", name, str(variable.get("value") or ""))
        for source in each(container, "envFrom"):
            yield from entries(dig(source, "configMapRef", "name"))
        words = [word for key in ("command", "args") if isinstance(container.get(key), list) for word in container[key]]
        yield _Text("its arguments", "", " ".join(map(str, words)))
    for volume in [volume for pod in workload.pods for volume in each(pod, "volumes")]:
        for source in (volume, *each(volume, "projected", "sources")):
            yield from entries(dig(source, "configMap", "name"))

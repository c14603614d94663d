"""Calls that show as Service names in a workload's settings."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from reliplace.discovery import harmless
from reliplace.discovery.inventory import Inventory, Link, Workload
from reliplace.discovery.settings import ADDRESS_KEY, ADDRESS_WORDS, Setting, settings

_HOST = re.compile(r"(?<![\w.$-])[a-z0-9][a-z0-9.-]{0,252}(?![\w-])", re.IGNORECASE)
_PORT = re.compile(r":(\d{2,5}(?![\w.])|\$[({]\w)")
_IN_URL = re.compile(r"://([^/\s@]*@)?$")
_AFTER_ADDRESS_KEY = re.compile(rf"({ADDRESS_WORDS}|(^|\s)-h)[\"']?\s*[=:\s]\s*[\"'\[]*([\w.:-]+,\s*)*$", re.IGNORECASE)
_ORDINAL = re.compile(r"-(\$\(\w+\)|\$\{\w+\}|\$\w+|\{\d+\.{2,3}\d+\}|%d)(?=\.[a-z])")
"""Stands for a StatefulSet pod's number, as in db-{0..2}.db."""
_LOCAL = re.compile(r"localhost|[\d.]+")


class _Mention(NamedTuple):
    host: str
    is_address: bool
    is_telemetry: bool


def links(inventory: Inventory) -> Iterator[Link]:
    """A name with a port, in a URL or as a DNS name is taken as found. A bare one is a guess."""
    given = {workload: list(settings(inventory, workload)) for workload in inventory.workloads}
    readers = Counter(name for own in given.values() for name in {setting.config_map for setting in own})
    for caller, setting in ((caller, setting) for caller, own in given.items() for setting in own):
        shared = bool(setting.config_map) and readers[setting.config_map] > 1
        for host, is_address, is_telemetry in _mentions(setting):
            if callee := inventory.resolve(host):
                is_idle = callee in inventory.spare and not (callee.pods or callee.namespace)
                if (is_address or not is_idle) and not _is_itself(caller, callee):
                    source = f"{setting.source}, which other workloads read too" if shared else setting.source
                    yield Link(caller, callee, source, shared or not is_address, optional="telemetry" * is_telemetry)
            elif is_address and not (is_telemetry or _LOCAL.fullmatch(host)):
                _note_unknown(inventory, caller, host, setting)


def _is_itself(caller: Workload, callee: Workload) -> bool:
    return callee is caller or any(a is b for a in caller.pods for b in callee.pods)


def _note_unknown(inventory: Inventory, caller: Workload, host: str, setting: Setting) -> None:
    if not setting.config_map or ADDRESS_KEY.search(setting.key):
        message = f"{caller.microservice} names {host} in {setting.source}, which is no Service here"
        inventory.notes.append(message)
        if not harmless.role_of(caller):
            inventory.gaps.setdefault(host, ("Address", message))


def _mentions(setting: Setting) -> Iterator[_Mention]:
    lines = _ORDINAL.sub("-0", setting.value).strip().splitlines()
    key = f"{setting.key}=" if len(lines) == 1 else ""
    for line in lines:
        for match in () if line.lstrip().startswith("#") else _HOST.finditer(line):
            host, before = match[0].lower().rstrip("."), line[max(0, match.start() - 200) : match.start()]
            if re.match(r"(:[^/\s@]{0,200})?@|://|(:\w+){1,2}://", line[match.end() : match.end() + 210]):
                continue  # A user's name, or a scheme.
            is_address = bool(_PORT.match(line, match.end()) or _IN_URL.search(before) or ".svc" in host)
            if is_address or _AFTER_ADDRESS_KEY.search(key + before):
                last_word = "".join(before.split()[-1:])
                yield _Mention(host, is_address, harmless.is_for_telemetry(key + last_word))

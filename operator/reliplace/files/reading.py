"""What `-f` takes: files, folders and `-`, as YAML or JSON, in any Unicode encoding."""

import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from reliplace.api import yamlio
from reliplace.api.errors import InputError, Json, quoted, within
from reliplace.cluster.documents import GROUPS, Document
from reliplace.files.streams import read_text, title

_SUFFIXES = (".yaml", ".yml", ".json")
_SPELLINGS = {f"{kind}{end}".lower(): f"{kind}{end}" for kind in GROUPS for end in ("", "List")} | {"list": "List"}


def read(sources: Iterable[str], recursive: bool = False, warn: Callable[[str], object] = str) -> list[Document]:
    """The objects in every source."""
    return [
        each for name in files_in(sources, _SUFFIXES, recursive) for each in parse(read_text(name), title(name), warn)
    ]


def files_in(sources: Iterable[str], suffixes: Sequence[str], recursive: bool = False) -> list[str]:
    """A file that is named twice is listed once."""
    files: dict[object, str] = {}
    for source in sources:
        for name in _files_of(source, suffixes, recursive):
            files.setdefault(name if name == "-" else Path(name).resolve(), name)
    return list(files.values())


def is_folder(source: str) -> bool:
    return source != "-" and os.path.isdir(source)  # noqa: PTH112 - unlike Path's, it takes any name


def _files_of(source: str, suffixes: Sequence[str], recursive: bool) -> list[str]:
    if not is_folder(source):
        return [source]
    found = Path(source).rglob("*") if recursive else Path(source).iterdir()
    files = sorted(str(p) for p in found if p.suffix.lower() in suffixes and p.is_file() and p.name[0] != ".")
    if not files:
        raise InputError(f"{source}: the folder has no {', '.join(suffixes[:-1])} or {suffixes[-1]} file")
    return files


def parse(text: str, name: str, warn: Callable[[str], object] = str) -> list[Document]:
    with within(name):
        values = yamlio.load(text, remarks := yamlio.Remarks())
    for warning in remarks.warnings:
        warn(f"{name}: {warning}")
    documents = []
    for line, value in values:
        found, lines = list(_flattened(value, f"{name}:{line}")), remarks.item_lines.get(line, [])
        lines = lines if len(lines) == len(found) else [line] * len(found)
        documents += [Document(each.origin, each.body, name, own) for each, own in zip(found, lines, strict=True)]
    return documents


def _flattened(value: object, origin: str, inherited: Json | None = None) -> Iterator[Document]:
    if isinstance(value, list) and inherited is None:
        value = {"kind": "List", "items": value}
    if not isinstance(value, dict):
        raise InputError(f"{origin}: expected a Kubernetes object, not {quoted(value)}")
    body = (inherited or {}) | value
    kind = body.get("kind")
    if not isinstance(kind, str) or not kind:
        raise InputError(f"{origin}: not a Kubernetes object: it has no 'kind'")
    if (meant := _SPELLINGS.get("".join(kind.lower().split()), kind)) != kind:
        group = Document(origin, body).group
        if group == GROUPS.get(meant.removesuffix("List"), "") or not body.get("apiVersion"):
            raise InputError(f"{origin}: kind: unknown kind {quoted(kind)}; did you mean {meant!r}?")
    if not kind.endswith("List") or "items" not in body:
        yield Document(origin, body)
        return
    if not isinstance(items := body["items"] or [], list):
        raise InputError(f"{origin}: items: should be a list")
    # The API server's own lists, such as NodeList, leave the kind out of their items.
    implied = {"kind": kind.removesuffix("List"), "apiVersion": body.get("apiVersion")} if kind != "List" else {}
    for i, item in enumerate(items):
        yield from _flattened(item, f"{origin} items[{i}]", implied)

"""What `-f` takes: files, folders and `-`, as YAML or JSON, in any Unicode encoding."""

import codecs
import os
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from reliplace.api import limits, yamlio
from reliplace.api.errors import InputError, Json, quoted
from reliplace.cluster.documents import Document

_SUFFIXES = (".yaml", ".yml", ".json")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read(sources: Iterable[str], recursive: bool = False) -> list[Document]:
    """The objects in every source. A file that is named twice is read once."""
    files: dict[object, str] = {}
    for source in sources:
        for name in _files_of(source, recursive):
            files.setdefault(name if name == "-" else Path(name).resolve(), name)
    return [
        document for name in files.values() for document in parse(read_text(name), "<stdin>" if name == "-" else name)
    ]


def is_folder(source: str) -> bool:
    return source != "-" and os.path.isdir(source)  # noqa: PTH112 - unlike Path's, it takes any name


def _files_of(source: str, recursive: bool) -> list[str]:
    if not is_folder(source):
        return [source]
    found = Path(source).rglob("*") if recursive else Path(source).iterdir()
    files = sorted(str(p) for p in found if p.suffix.lower() in _SUFFIXES and p.is_file() and p.name[0] != ".")
    if not files:
        raise InputError(f"{source}: the folder has no .yaml, .yml or .json file")
    return files


def read_text(name: str) -> str:
    try:
        with sys.stdin.buffer if name == "-" else Path(name).open("rb") as stream:
            too_large = name != "-" and Path(name).stat().st_size > limits.FILE_BYTES
            data = b"" if too_large else stream.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{name}: {error.strerror}") from None
    if too_large or len(data) > limits.FILE_BYTES:
        raise InputError(f"{name}: larger than the limit of {limits.FILE_BYTES >> 20} MiB")
    unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), unmarked)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}: line {line}: not {encoding.upper()} text; save the file as UTF-8") from None
    # Files joined with cat or type keep their byte-order marks, and old DOS tools end with Ctrl-Z.
    return text.lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a")


def parse(text: str, name: str) -> list[Document]:
    try:
        values = yamlio.load(text)
    except InputError as error:
        raise error.within(name) from None
    return [document for line, value in values for document in _flattened(value, f"{name}:{line}")]


def _flattened(value: object, origin: str, inherited: Json | None = None) -> Iterator[Document]:
    if isinstance(value, list) and inherited is None:
        value = {"kind": "List", "items": value}
    if not isinstance(value, dict):
        raise InputError(f"{origin}: expected a Kubernetes object, not {quoted(value)}")
    body = (inherited or {}) | value
    kind = body.get("kind")
    if not isinstance(kind, str) or not kind:
        raise InputError(f"{origin}: not a Kubernetes object: it has no 'kind'")
    if not kind.endswith("List") or "items" not in body:
        yield Document(origin, body)
        return
    if not isinstance(items := body["items"] or [], list):
        raise InputError(f"{origin}: items: should be a list")
    # The API server's own lists, such as NodeList, leave the kind out of their items.
    implied = {"kind": kind.removesuffix("List"), "apiVersion": body.get("apiVersion")} if kind != "List" else {}
    for i, item in enumerate(items):
        yield from _flattened(item, f"{origin} items[{i}]", implied)

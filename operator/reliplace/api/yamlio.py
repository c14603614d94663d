"""YAML and JSON text to plain values and back, the way kubectl reads them, within limits."""

import json
import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import yaml

from reliplace.api import limits
from reliplace.api.errors import InputError, Json, quoted

if TYPE_CHECKING:
    _FastLoader = yaml.SafeLoader
else:
    _FastLoader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

_NOT_TEXT = ("y", "n", "yes", "no", "on", "off", "true", "false", "null")


class _Loader(_FastLoader):
    warnings: list[str]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Hashable, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    place = f"line {key.start_mark.line + 1}"
                    self.warnings.append(f"{place}: the key {quoted(key.value)} is given twice; the last one counts")
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# Kubernetes has no dates or binary values, and a lone "=" is text.
for _tag in ("timestamp", "value", "binary"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: object) -> bool:
        return True


# Go reads 1e3 as a number although Python does not, so a string like that must be quoted.
_Dumper.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?[0-9.]+([eE][-+]?[0-9]+)?$"), list("-+0123456789.")
)
_Dumper.add_implicit_resolver("tag:yaml.org,2002:bool", re.compile("^[yYnN]$"), list("yYnN"))


def dump(documents: Iterable[Json]) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=110, allow_unicode=True)


@dataclass
class Remarks:
    warnings: list[str] = field(default_factory=list)
    item_lines: dict[int, list[int]] = field(default_factory=dict)
    """For a YAML document with `items`, by its line: theirs."""


def load(text: str, remarks: Remarks | None = None) -> list[tuple[int, Any]]:
    """Each document that is not empty, with the line that it starts on."""
    try:
        if text.lstrip().startswith(("{", "[")):
            try:
                return list(_json_stream(text))
            except json.JSONDecodeError:
                pass  # YAML's flow style starts the same way.
        _check_size(text)
        return list(_yaml_stream(text, remarks or Remarks()))
    except RecursionError:
        raise InputError(f"nested more than {limits.YAML_DEPTH} levels deep") from None
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        line = text.splitlines()[mark.line : mark.line + 1] if mark else []
        hint = "; indent with spaces, not tabs" if line and "\t" in line[0] else ""
        where = f"line {mark.line + 1}: " if mark else ""
        raise InputError(f"{where}not valid YAML or JSON: {error.problem}{hint}") from None
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, KeyError, IndexError, AttributeError) as error:
        # PyYAML lets Python's own errors out when a tagged value is not what its tag says.
        raise InputError(f"not valid YAML or JSON: {str(error).partition(chr(10))[0]}") from None


def _json_stream(text: str) -> Iterator[tuple[int, Any]]:
    decoder, start, line, counted = json.JSONDecoder(), 0, 1, 0
    while match := re.compile(r"\S").search(text, start):
        line, counted = line + text.count("\n", counted, match.start()), match.start()
        value, start = decoder.raw_decode(text, match.start())
        yield line, value


def _yaml_stream(text: str, remarks: Remarks) -> Iterator[tuple[int, Any]]:
    loader = _Loader(text)
    loader.warnings = remarks.warnings
    try:
        while loader.check_node():
            node = loader.get_node()
            if node is not None and (value := loader.construct_document(node)) is not None:
                line = node.start_mark.line + 1
                for key, items in node.value if isinstance(node, yaml.MappingNode) else ():
                    if key.value == "items" and isinstance(items, yaml.SequenceNode):
                        remarks.item_lines[line] = [item.start_mark.line + 1 for item in items.value]
                yield line, value
    finally:
        loader.dispose()


def _check_size(text: str) -> None:
    """Refuse deep nesting and alias bombs from the events alone, before anything is built."""
    sizes: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    values = aliased = 0
    for event in yaml.parse(text, Loader=_Loader):
        values += 1
        if isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, values))
            sizes[event.anchor] = limits.YAML_ALIASED_VALUES + 1  # An alias inside it would never end.
            if len(open_collections) > limits.YAML_DEPTH:
                raise RecursionError
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = open_collections.pop()
            sizes[anchor] = values - start
        elif isinstance(event, yaml.ScalarEvent) and event.anchor:
            sizes[event.anchor] = 1 + len(event.value) // 100
        elif isinstance(event, yaml.AliasEvent):
            values += sizes.get(event.anchor, 1)
            aliased += sizes.get(event.anchor, 1)
            if aliased > limits.YAML_ALIASED_VALUES:
                line = event.start_mark.line + 1 if event.start_mark else 0
                raise InputError(f"line {line}: aliases expand to more than {limits.YAML_ALIASED_VALUES:,} values")


def scalar(text: str) -> str:
    """For YAML that is written by hand to carry comments. Whatever the text, it stays one string."""
    plain = re.fullmatch(r"[a-z][a-z0-9./-]*", text) and text not in _NOT_TEXT
    return text if plain else json.dumps(text)


def comment(text: str) -> str:
    return "# " + "".join(c if c.isprintable() else " " for c in text)

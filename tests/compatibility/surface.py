"""What programs can be written against. It runs on any release's checkout, so it uses nothing but public names.

Usage, in that checkout: python PATH/surface.py > surface.json
"""

import inspect
import json
import subprocess
import sys
from pathlib import Path
from typing import get_args

import typer.main
import yaml

from reliplace import model, placement
from reliplace.cli.main import app

_REPORTS = ["plan --example edge --sweep-budget", "plan --example cloud --without node-a1", "audit --example adopted"]


def paths(value, prefix=""):
    """Each key of nested JSON, with the type of its value."""
    if isinstance(value, dict):
        return {prefix} | {path for key, item in value.items() for path in paths(item, f"{prefix}.{key}")}
    if isinstance(value, list):
        return {prefix} | {path for item in value for path in paths(item, f"{prefix}[]")}
    kind = "number" if type(value) in (int, float) else type(value).__name__
    return {prefix} if value is None else {prefix, f"{prefix}: {kind}"}


def _flags(command, name):
    for each in command.params:
        yield from (f"{name} {flag}" for flag in (*each.opts, *each.secondary_opts))
        kind = getattr(getattr(each, "type_descriptor", None), "annotation", None)
        yield from (f"{name} {each.opts[0]}={choice}" for choice in get_args(kind) if isinstance(choice, str))
    for word, inner in getattr(command, "commands", {}).items():
        yield from _flags(inner, f"{name} {word}")


def _signature(name, function):
    """A parameter keeps its name, its position and its default. New ones must have defaults."""
    parameters = list(inspect.signature(function).parameters.values())
    yield f"{name} needs {[each.name for each in parameters if each.default is each.empty]}"
    for i, each in enumerate(parameters):
        place = "by keyword" if each.kind is each.KEYWORD_ONLY else i
        default = "" if each.default is each.empty else f" = {each.default!r}"
        yield f"{name}({place}: {each.name}{default})"


def _python():
    for module in (model, placement):
        for name in module.__all__:
            value = getattr(module, name)
            yield from _signature(name, value) if callable(value) else [f"{name} = {value!r}"]
            for member, inner in vars(value).items() if inspect.isclass(value) else ():
                if not member.startswith("_"):
                    yield f"{name}.{member}"
                    yield from _signature(f"{name}.{member}", inner) if inspect.isfunction(inner) else ()


def _fields(schema, prefix):
    yield f"{prefix}: {schema.get('type')}"
    yield from (f"{prefix} may be {value}" for value in schema.get("enum", ()))
    for name, inner in schema.get("properties", {}).items():
        yield from _fields(inner, f"{prefix}.{name}")
    if "items" in schema:
        yield from _fields(schema["items"], f"{prefix}[]")


def surface(root):
    def printed(command):
        return subprocess.run([sys.executable, "-m", "reliplace", *command.split()], capture_output=True).stdout

    definitions = [each["spec"] for each in yaml.safe_load_all(printed("crds"))]
    found = {
        "flags": _flags(typer.main.get_command(app), "reliplace"),
        "json": [path for each in _REPORTS for path in paths(json.loads(printed(f"{each} -o json")), each.split()[0])],
        "values": paths(yaml.safe_load((root / "charts/reliplace/values.yaml").read_text())),
        "python": _python(),
        "fields": [
            field
            for each in definitions
            for version in each["versions"]
            for field in _fields(version["schema"]["openAPIV3Schema"], f"{each['names']['kind']}/{version['name']}")
        ],
    }
    return {name: sorted(set(items)) for name, items in found.items()}


if __name__ == "__main__":
    print(json.dumps(surface(Path.cwd()), indent=0))

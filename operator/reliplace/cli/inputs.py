"""Options that several commands share, and the objects that they lead to."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from reliplace.api import units
from reliplace.api.errors import InputError, quoted
from reliplace.cluster.documents import Document
from reliplace.files import reading
from reliplace.reports.terminal import complain, complain_of_first

_Value = TypeVar("_Value")
_MOST_WARNINGS = 20

Files = Annotated[
    list[str] | None,
    typer.Option(
        "--filename", "-f", metavar="FILE", help="A file, a folder, or - for standard input. May be repeated."
    ),
]
MoreFiles = Annotated[list[str] | None, typer.Argument(metavar="[FILE]...", help="More files, as after -f *.yaml.")]
Recursive = Annotated[bool, typer.Option("--recursive", "-R", help="Also read folders within folders.")]
Example = Annotated[str | None, typer.Option(metavar="NAME", help="Read a built-in example: cloud, edge or adopted.")]
Kubeconfig = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Default: KUBECONFIG, then ~/.kube/config, then the pod's service account."),
]
Context = Annotated[str | None, typer.Option(help="The kubeconfig context to use.")]


def read(files: list[str] | None, more: list[str] | None, recursive: bool, example: str | None) -> list[Document]:
    sources = [*(files or []), *(more or []), *([str(_example(example))] if example else [])]
    return reading.read(sources, recursive, lambda warning: complain("warning", warning))


def _example(name: str) -> Path:
    package = Path(__file__).resolve().parents[1]
    # A wheel carries the examples inside the package. A checkout has them at its top.
    root = package / "examples" if (package / "examples").is_dir() else package.parents[1] / "examples"
    known = sorted(path.name for path in root.iterdir() if path.is_dir())
    if name not in known:
        raise InputError(f"--example: no example {quoted(name)}; choose from {', '.join(known)}")
    return root / name


def warn_about(warnings: Iterable[tuple[str, str]]) -> None:
    lines = [f"{f'Node {node}' if node else 'ClusterNetwork default'}: {message}" for node, message in warnings]
    complain_of_first("warning", lines, _MOST_WARNINGS)


def parser(parse: Callable[[object], _Value]) -> Callable[[str], _Value]:
    """For an option's `parser=`, keeping the parser's own message."""

    def parsed(text: str) -> _Value:
        try:
            return parse(text)
        except ValueError as error:
            raise typer.BadParameter(str(error)) from None

    return parsed


@parser
def seconds(text: object) -> float:
    """A duration, or a bare number of seconds."""
    return units.duration(f"{text}s" if str(text)[-1:].isdigit() else text)

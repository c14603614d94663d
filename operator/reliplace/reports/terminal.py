"""Printing. Whatever came from a user's files stays text: no markup, no escape sequences."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.table import Table
from rich.text import Text

MISSED = 1
BAD_INPUT = 2

_UNBOUNDED_WIDTH = 10_000
_REFRESH = 0.1


def printable(text: object) -> str:
    r"""
    >>> printable("red\x1b[31m")
    'red\\x1b[31m'
    """
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _UNBOUNDED_WIDTH)


def say(text: str = "", style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=True)


def complain(level: str, message: str) -> None:
    for line in message.split("\n"):
        print(f"{level}: {printable(line)}", file=sys.stderr)


def complain_of_first(level: str, messages: Sequence[str], most: int, hint: str = "") -> None:
    for message in messages[:most]:
        complain(level, message)
    if len(messages) > most:
        complain(level, f"and {len(messages) - most} more{hint}")


def table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    grid = Table(box=None, pad_edge=False, header_style="bold")
    for heading in headings:
        grid.add_column(Text(printable(heading)), overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell)) for cell in row))
    console = _console()
    with console.capture() as captured:
        console.print(grid)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


@contextmanager
def progress(title: str, total: float) -> Iterator[Callable[[float], None]]:
    """A bar on standard error, if that is a terminal. Gives the function that advances it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.progress import Progress

    # With no thread of its own, so that processes can be forked meanwhile.
    with Progress(console=Console(stderr=True), transient=True, auto_refresh=False) as bar:
        task, shown = bar.add_task(title, total=total or None), [0.0]

        def advance(amount: float) -> None:
            bar.advance(task, amount)
            if time.monotonic() - shown[0] > _REFRESH:
                shown[0] = time.monotonic()
                bar.refresh()

        yield advance


def print_json(value: object, indented: bool = True) -> None:
    """Indenting takes Python's slow encoder, and several times the memory."""
    print(json.dumps(value, indent=2 if indented else None, allow_nan=False))

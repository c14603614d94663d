"""Bad input, reported with its place, its cause and, where one can be guessed, its fix."""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

Json = dict[str, Any]
_Model = TypeVar("_Model", bound=BaseModel)

_MOST_PROBLEMS = 10


class InputError(ValueError):
    """One or more problems, a line each."""

    def within(self, place: str) -> "InputError":
        return InputError("\n".join(f"{place}: {line}" for line in str(self).splitlines()))


@contextmanager
def within(place: str) -> Iterator[None]:
    """Has an InputError from the block name its place."""
    try:
        yield
    except InputError as error:
        raise error.within(place) from None


class FieldError(ValueError):
    """Raised by a validator about something below the object that it validates."""

    def __init__(self, path: Sequence[str | int], message: str) -> None:
        super().__init__(message)
        self.path = tuple(path)


def quoted(value: object) -> str:
    """A user's value, short and with control characters escaped."""
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def suggestion(wrong: str, choices: Iterable[str]) -> str:
    """
    >>> suggestion("crat", ["cart", "frontend"])
    "; did you mean 'cart'?"
    """
    by_lower = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(wrong[:100].lower(), by_lower, n=1)
    return f"; did you mean {by_lower[close[0]]!r}?" if close else ""


def validated(model: type[_Model], value: object, *path: str | int) -> _Model:
    """`value` as a `model`, or an InputError that names each field at fault, starting from `path`."""
    try:
        return model.model_validate(value)
    except ValidationError as error:
        lines = []
        for problem in error.errors()[:_MOST_PROBLEMS]:
            cause = problem.get("ctx", {}).get("error")
            location = (*path, *problem["loc"], *getattr(cause, "path", ()))
            if cause is not None:
                message = str(cause)
            elif problem["type"] == "missing":
                message = "is required"
            else:
                expected = "should be a mapping" if problem["type"] == "model_type" else problem["msg"]
                message = f"{expected.removeprefix('Input ')}, not {quoted(problem['input'])}"
            field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
            lines.append(f"{field.removeprefix('.')}: {message}" if field else message)
        raise InputError("\n".join(lines)) from None

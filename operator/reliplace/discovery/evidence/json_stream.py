"""JSON of any size, in pieces that each look like a smaller document of the same shape.

Python's own parser does the parsing, which is several times faster than an event parser, and knows its line.
"""

import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from reliplace.api import limits
from reliplace.api.errors import InputError, Json

_SMALL = 2**20
_BATCH = 500
_LARGE = object()
_UNFINISHED = re.compile(r"[\w.+\\-]{0,12}\s*")
"""What is left of a number, a word or an escape."""
_NOT_SPACE = re.compile(r"\S")

MaySplit = Callable[[str, Json], bool]
"""Whether the value of a key may be split, given the members before it. Those are repeated in each piece."""


class JsonStream:
    def __init__(self, text: Iterator[str], may_split: MaySplit) -> None:
        self._source, self._may_split = text, may_split
        self._decode = json.JSONDecoder().raw_decode
        self._text, self._at, self._ended = "", 0, False
        self._line, self._counted = 1, 0

    @property
    def line(self) -> int:
        self._line += self._text.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    def __iter__(self) -> Iterator[Any]:
        """There may be several documents, as in JSON Lines."""
        try:
            while self._peek():
                yield from self._pieces(0)
        except RecursionError:
            raise InputError(f"line {self.line}: nested more than {limits.YAML_DEPTH} levels deep") from None

    def _pieces(self, depth: int) -> Iterator[Any]:
        if depth > limits.YAML_DEPTH:
            raise RecursionError
        if (value := self._within(_SMALL)) is not _LARGE:
            yield value
        elif self._peek() == "[":
            batch: list[Any] = []
            start = self._at
            for _ in self._members("]"):
                if (value := self._within(_SMALL)) is _LARGE:
                    yield from ([piece] for piece in self._pieces(depth + 1))
                else:
                    batch.append(value)
                if len(batch) == _BATCH or not 0 <= self._at - start < _SMALL:
                    yield batch
                    batch, start = [], self._at
            yield batch
        elif self._peek() == "{":
            before: Json = {}
            for _ in self._members("}"):
                if not isinstance(key := self._whole(), str):
                    raise self._error("a key should be text")
                self._take(":")
                if self._may_split(key, before):
                    yield from (before | {key: piece} for piece in self._pieces(depth + 1))
                else:
                    before[key] = self._whole()
            yield before
        else:
            yield self._whole()

    def _members(self, closing: str) -> Iterator[None]:
        self._at += 1
        if self._peek() == closing:
            self._at += 1
            return
        yield
        while self._take(f",{closing}") == ",":
            yield

    def _take(self, expected: str) -> str:
        if not (found := self._peek()) or found not in expected:
            raise self._error(f"expected {' or '.join(map(repr, expected))}", is_cut=not found)
        self._at += 1
        return found

    def _peek(self) -> str:
        while not (match := _NOT_SPACE.search(self._text, self._at)):
            self._at = len(self._text)
            if self._ended:
                return ""
            self._fill(_SMALL)
        self._at = match.start()
        return match[0]

    def _fill(self, size: int) -> None:
        self._line, parts = self.line, [self._text[self._at :]]
        while sum(map(len, parts)) < size and not self._ended:
            piece = next(self._source, None)
            self._ended = piece is None
            parts.append(piece or "")
        self._text, self._at, self._counted = "".join(parts), 0, 0

    def _whole(self) -> Any:
        for size in (_SMALL, 8 * _SMALL, limits.JSON_VALUE_BYTES):
            if (value := self._within(size)) is not _LARGE:
                return value
        raise InputError(f"line {self.line}: one value is larger than the limit of {limits.JSON_VALUE_BYTES >> 20} MiB")

    def _within(self, size: int) -> Any:
        self._peek()
        if len(self._text) - self._at < size and not self._ended:
            self._fill(size)
        try:
            value, self._at = self._decode(self._text, self._at)
        except json.JSONDecodeError as error:
            ran_out = error.msg.startswith("Unterminated") or bool(_UNFINISHED.fullmatch(self._text, error.pos))
            if ran_out and not self._ended:
                return _LARGE
            self._at = error.pos
            raise self._error(error.msg.removesuffix(" at").lower(), ran_out) from None
        except ValueError as error:
            raise self._error(str(error).partition(";")[0]) from None
        return value

    def _error(self, cause: str, is_cut: bool = False) -> InputError:
        return InputError(f"line {self.line}: {'the JSON is cut off' if is_cut else f'not valid JSON: {cause}'}")

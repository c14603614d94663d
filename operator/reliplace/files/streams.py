"""A file or `-` as text, a piece at a time: gzipped or not, in any Unicode encoding, within limits."""

import codecs
import gzip
import io
import os
import sys
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from reliplace.api import limits
from reliplace.api.errors import InputError, within

_PIECE = 2**21
_ANY_RATIO_UP_TO = 2**26
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def title(name: str) -> str:
    return "<stdin>" if name == "-" else name


def size_of(name: str) -> int:
    """0 if it cannot be known."""
    return os.path.getsize(name) if name != "-" and os.path.isfile(name) else 0  # noqa: PTH113, PTH202 - any name


def read_text(name: str) -> str:
    with within(title(name)):
        return "".join(pieces(name, limits.FILE_BYTES))


def pieces(name: str, limit: int, advance: Callable[[int], object] = int) -> Iterator[str]:
    """`advance` is told of the bytes taken from the file. Errors do not name the file."""
    line, encoding, decoder = 1, "", None
    for data in _unpacked(name, limit, advance):
        if decoder is None:
            unmarked = "utf-16-be" if data[:1] == b"\0" else "utf-16-le" if data[1:2] == b"\0" else "utf-8"
            encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), unmarked)
            decoder = codecs.getincrementaldecoder(encoding)()
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeDecodeError as error:
            line += data.count(b"\n", 0, error.start)
            raise InputError(f"line {line}: not {encoding.upper()} text; save the file as UTF-8") from None
        line += text.count("\n")
        # Files joined with cat or type keep their byte-order marks, and old DOS tools end with Ctrl-Z.
        yield text.lstrip("\ufeff").replace("\n\ufeff", "\n").rstrip("\x1a")


class _Counted(io.RawIOBase):
    def __init__(self, stream: BinaryIO, advance: Callable[[int], object]) -> None:
        self._stream, self._advance, self.taken = stream, advance, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: memoryview) -> int:  # type: ignore[override]
        data = self._stream.read(len(buffer))
        buffer[: len(data)] = data
        self.taken += len(data)
        self._advance(len(data))
        return len(data)


def _unpacked(name: str, limit: int, advance: Callable[[int], object]) -> Iterator[bytes]:
    """The last piece is empty."""
    too_large = InputError(f"larger than the limit of {limit >> 20:,} MiB")
    if size_of(name) > limit:
        raise too_large
    try:
        with sys.stdin.buffer if name == "-" else Path(name).open("rb") as file:
            packed = io.BufferedReader(counted := _Counted(file, advance))
            stream, total = gzip.GzipFile(fileobj=packed) if packed.peek(2)[:2] == b"\x1f\x8b" else packed, 0
            while data := stream.read(_PIECE):
                if (total := total + len(data)) > limit:
                    raise too_large
                if total > max(_ANY_RATIO_UP_TO, limits.GZIP_RATIO * counted.taken):
                    raise InputError(f"it unpacks to more than the limit of {limits.GZIP_RATIO} times its size")
                yield data
        yield b""
    except EOFError:
        raise InputError("the gzip data is cut off") from None
    except (zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"the gzip data is damaged: {error}") from None
    except OSError as error:
        raise InputError(str(error.strerror)) from None

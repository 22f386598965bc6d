"""The one place where a file becomes text and lines."""

import contextlib
import json
import os
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from qubo_rl.errors import InputError
from qubo_rl.formats import streams
from qubo_rl.system import limits

# What word processors and spreadsheets put in place of a minus sign or a space.
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
STDIN = "<stdin>"
ESCAPED = re.compile("[\udc80-\udcff]")  # a byte that is not UTF-8, as the text keeps it
NOT_UTF8 = "the file is not UTF-8, and its code page is unknown; save it as UTF-8"
_BLOCK = 1 << 18  # characters that are parsed at once


def normalised(text: str) -> str:
    for lookalike, meant in _LOOKALIKES.items():
        text = text.replace(lookalike, meant)
    return text.replace("\r\n", "\n").replace("\r", "\n")


class LocatedError(InputError):
    """An InputError whose message already names the file."""


class Source:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        name = os.fspath(path)
        self.name = STDIN if name == streams.STANDARD else name
        self.suffix = streams.plain_suffix(Path(name))
        with self.naming():
            self.data = streams.read(name)
        if not self.data or self.data.isspace():
            raise self.error(None, "the file is empty")

    def error(self, line: int | None, cause: str) -> LocatedError:
        if "\\udc" in ascii(cause) and NOT_UTF8 not in cause:
            cause = f"{cause}; {NOT_UTF8}"
        return LocatedError(f"{self.name}{'' if line is None else f':{line}'}: {cause}")

    def ended(self, cause: str) -> LocatedError:
        """The error for a file that stops too soon, at its last line."""
        return self.error(self.text.rstrip().count("\n") + 1, f"the file ends {cause}")

    @contextlib.contextmanager
    def naming(self, line: int | None = None) -> Iterator[None]:
        """Add the file's name to errors that lack it."""
        try:
            yield
        except LocatedError:
            raise
        except InputError as error:
            raise self.error(line, str(error)) from None
        except MemoryError:
            raise self.error(line, str(limits.out_of_memory())) from None

    @cached_property
    def text(self) -> str:
        """The content, with \\n for every line ending."""
        limits.require_bytes(4 * len(self.data), "parsing it")
        try:
            # Bytes of an unknown code page are kept as they are, so distinct names stay distinct.
            text = self.data.decode(json.detect_encoding(self.data), "surrogateescape")
        except UnicodeDecodeError as error:
            raise self.error(None, f"this is not valid {error.encoding} text") from None
        if "\0" in text:
            raise self.error(text.count("\n", 0, text.index("\0")) + 1, "this is not a text file")
        return normalised(text).rstrip("\x1a")

    def lines(self, comments: str = "#") -> "Lines":
        return Lines(self, comments)


class Lines:
    """Numbered lines that are not blank. Each character of `comments` starts a comment."""

    def __init__(self, source: Source, comments: str) -> None:
        self.source, self.comments = source, comments
        self._text, self._at, self._line = source.text, 0, 0

    def __iter__(self) -> "Lines":
        return self

    def __next__(self) -> tuple[int, str]:
        while self.left > 0:
            start, self._at, self._line = self._at, self._after(self._at), self._line + 1
            text = self._bare(self._text[start : self._at])
            if text:
                return self._line, text
        raise StopIteration

    @property
    def left(self) -> int:
        """In characters."""
        return len(self._text) - self._at

    def expect(self, what: str) -> tuple[int, str]:
        found = next(self, None)
        if found is None:
            raise self.source.ended(f"before {what}")
        return found

    def block(self, most: int = _BLOCK) -> tuple[int, list[str]]:
        """The number of the next line, and up to `most` lines from it, as they stand."""
        most, first = min(most, _BLOCK), self._line + 1
        chunk = self._text[self._at : self._after(self._at + _BLOCK)]
        rows = chunk.removesuffix("\n").split("\n", most)[:most]
        self._at += sum(map(len, rows)) + len(rows)
        self._line += len(rows)
        return first, rows

    def of_block(self, first: int, rows: list[str]) -> Iterator[tuple[int, str]]:
        numbered = enumerate(map(self._bare, rows), start=first)
        return ((line, text) for line, text in numbered if text)

    def _after(self, at: int) -> int:
        return self._text.find("\n", at) + 1 or len(self._text)

    def _bare(self, text: str) -> str:
        for mark in self.comments:
            text = text.partition(mark)[0]
        return text.strip()

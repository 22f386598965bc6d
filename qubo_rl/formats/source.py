"""The one place where a file becomes text and lines."""

import codecs
import contextlib
import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from qubo_rl import limits
from qubo_rl.errors import InputError
from qubo_rl.formats import streams

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and spreadsheets put in place of a minus sign or a space.
_LOOKALIKES = {"\u2212": "-", "\xa0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}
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
        self.name = "<stdin>" if name == streams.STANDARD else name
        self.suffix = streams.plain_suffix(Path(name))
        with self.naming():
            self.data = streams.read(name)
        if not self.data or self.data.isspace():
            raise self.error(None, "the file is empty")

    def error(self, line: int | None, cause: str) -> LocatedError:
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
        text = self._decode()
        if "\0" in text:
            raise self.error(text.count("\n", 0, text.index("\0")) + 1, "this is not a text file")
        return normalised(text).rstrip("\x1a")

    def _decode(self) -> str:
        encoding = next((name for mark, name in _MARKS.items() if self.data.startswith(mark)), None)
        if encoding is None and self.data[:2].count(0) == 1:
            encoding = "utf-16-be" if self.data[0] == 0 else "utf-16-le"
        try:
            return self.data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise self.error(None, f"this is not valid {encoding} text") from None
            # Only comments and labels can hold such bytes, so a wrong page changes no number.
            return self.data.removeprefix(codecs.BOM_UTF8).decode("cp1252", "replace")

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
            if text := self._bare(self._text[start : self._at]):
                return self._line, text
        raise StopIteration

    @property
    def left(self) -> int:
        """In characters."""
        return len(self._text) - self._at

    def expect(self, what: str) -> tuple[int, str]:
        if (found := next(self, None)) is None:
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

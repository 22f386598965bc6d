"""The one place where a file becomes bytes and lines."""

import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

from qubo_rl.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What word processors and spreadsheets put in place of a minus sign or a space.
_LOOKALIKES = {0x2212: "-", 0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}


class LocatedError(InputError):
    """An InputError whose message already names the file."""


class Source:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.suffix = plain_suffix(path)
        try:
            self.data = path.read_bytes()
        except OSError as error:
            raise self.error(None, f"cannot read: {error.strerror}") from None
        try:
            if self.data.startswith(b"\x1f\x8b"):
                self.data = gzip.decompress(self.data)
            elif self.data.startswith(b"\xfd7zXZ\0"):
                self.data = lzma.decompress(self.data)
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise self.error(None, f"the compressed data is damaged: {error}") from None
        if not self.data or self.data.isspace():
            raise self.error(None, "the file is empty")

    def error(self, line: int | None, cause: str) -> LocatedError:
        return LocatedError(f"{self.path}{'' if line is None else f':{line}'}: {cause}")

    @cached_property
    def text(self) -> str:
        """The content, with \\n for every line ending."""
        text = self._decode()
        if "\0" in text:
            raise self.error(None, "this is not a text file")
        if not text.isascii():
            text = text.translate(_LOOKALIKES)
        return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

    def _decode(self) -> str:
        encoding = next((name for mark, name in _MARKS.items() if self.data.startswith(mark)), None)
        if encoding is None and b"\0" in self.data[:2]:
            encoding = "utf-16-be" if self.data[0] == 0 else "utf-16-le"
        try:
            return self.data.decode(encoding or "utf-8")
        except UnicodeDecodeError:
            if encoding:
                raise self.error(None, f"this is not valid {encoding} text") from None
            # Only comments and labels can hold such bytes, so the code page does not matter.
            return self.data.decode("latin-1")

    def lines(self, comments: str = "#", after: int = 0) -> Iterator[tuple[int, str]]:
        """Numbered lines that are not blank. Each character of `comments` starts a comment."""
        for number, line in enumerate(io.StringIO(self.text), start=1):
            if number > after:
                for mark in comments:
                    line = line.partition(mark)[0]
                if line := line.strip():
                    yield number, line


def plain_suffix(path: Path) -> str:
    """The extension in lower case, under any of compression."""
    inner = path.with_suffix("") if path.suffix.lower() in (".gz", ".xz") else path
    return inner.suffix.lower()

"""The bytes of a file or of standard input, decompressed within the limits."""

import bz2
import gzip
import io
import lzma
import sys
import zlib
from pathlib import Path
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.system import files, limits

STANDARD = "-"
# By extension: the first bytes, and the module.
_COMPRESSIONS: dict[str, tuple[bytes, Any]] = {
    ".gz": (b"\x1f\x8b", gzip),
    ".xz": (b"\xfd7zXZ\0", lzma),
    ".bz2": (b"BZh", bz2),
}
_CHUNK = 1 << 22


def plain_suffix(path: Path) -> str:
    """The extension in lower case, under any of compression."""
    inner = path.with_suffix("") if path.suffix.lower() in _COMPRESSIONS else path
    return inner.suffix.lower()


def plain_stem(path: Path) -> str:
    """The name without that extension."""
    return (path.with_suffix("") if path.suffix.lower() in _COMPRESSIONS else path).stem


def read(name: str) -> bytes:
    """Errors leave out the name, for the caller to add."""
    try:
        data = _raw(name)
    except OSError as error:
        raise InputError(f"cannot read: {error.strerror}") from None
    for magic, module in _COMPRESSIONS.values():
        if data.startswith(magic):
            kept = io.BytesIO()
            try:
                return _drain(module.open(io.BytesIO(data)), kept)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                line = kept.getvalue().count(b"\n") + 1
                cause = f"the compressed data is damaged or cut short at line {line}: {error}"
                raise InputError(cause) from None
    return data


def _raw(name: str) -> bytes:
    if name == STANDARD:
        if sys.stdin is None:
            raise InputError("cannot read: standard input is closed")
        return _drain(sys.stdin.buffer, io.BytesIO())
    with (path := Path(name)).open("rb") as file:
        if not path.is_file():  # a pipe or a device, which may never end
            return _drain(file, io.BytesIO())
        limits.require_bytes(2 * path.stat().st_size, "reading it")
        return file.read()


def _drain(stream: Any, kept: io.BytesIO) -> bytes:
    while chunk := stream.read1(_CHUNK):
        limits.require_input(kept.tell() + len(chunk))
        kept.write(chunk)
    return kept.getvalue()


def encoded(text: str) -> bytes:
    """In UTF-8. A name from a file in another code page gets its own bytes back."""
    return text.encode(errors="surrogateescape")


def write(path: Path, data: bytes) -> None:
    """Compressed where the name says so."""
    if path.suffix.lower() == ".gz":
        data = gzip.compress(data, compresslevel=6, mtime=0)
    elif path.suffix.lower() in _COMPRESSIONS:
        data = _COMPRESSIONS[path.suffix.lower()][1].compress(data)
    with files.atomic(path) as file:
        file.write(data)

"""Files, with errors that name them. A crash never leaves half of one."""

import contextlib
import os
import secrets
import stat
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import BinaryIO

from qubo_rl.errors import InputError


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/stdout, which must be written and never replaced."""
    return path.exists() and not (path.is_file() or path.is_dir())


def _draft(path: Path) -> Path:
    return path.with_name(f".qubo-rl-{secrets.token_hex(6)}.tmp")


def _open_like(target: Path, name: str, flags: int) -> int:
    """A private file stays private, from its first byte on."""
    if not (target.exists() and os.name == "posix"):
        return os.open(name, flags, 0o666)
    before, descriptor = target.stat(), os.open(name, flags, 0o600)
    with contextlib.suppress(OSError):  # only root can give a file away
        os.fchown(descriptor, -1, before.st_gid)
        os.fchown(descriptor, before.st_uid, -1)
    with contextlib.suppress(OSError):  # some file systems have no modes
        os.fchmod(descriptor, stat.S_IMODE(before.st_mode))
    return descriptor


def remove_drafts(folder: Path) -> None:
    """Those that a killed run has left."""
    for draft in folder.glob(".qubo-rl-*.tmp"):
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write: {error.strerror or error}") from None


@contextlib.contextmanager
def atomic(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is whole and on disk."""
    with _naming(path):
        if _is_stream(path):
            with path.open("wb") as file:
                yield file
            return
        target = path.resolve()
        draft = _draft(target)
        try:
            with open(draft, "xb", opener=partial(_open_like, target)) as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def make_folder(path: Path) -> None:
    with _naming(path):
        path.mkdir(parents=True, exist_ok=True)


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None


def write_text(path: Path, text: str) -> None:
    with atomic(path) as file:
        file.write(text.encode(errors="surrogateescape"))


def require_writable(path: Path) -> None:
    """Fail before a search does the work that it could not save."""
    with _naming(path):
        if path.is_dir():
            raise InputError(f"{path}: cannot write: it is a folder")
        if not _is_stream(path):
            draft = _draft(path.resolve())
            draft.touch(exist_ok=False)
            draft.unlink()

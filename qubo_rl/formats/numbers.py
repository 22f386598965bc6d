"""Numbers in text, with errors that name the line."""

import contextlib
import math
import re
import sys
from collections.abc import Iterable

import numpy as np

from qubo_rl.formats.source import Lines, Source
from qubo_rl.problems import Array, Number, arrays
from qubo_rl.system import limits

MOST_VARIABLES = 2**31 - 1024  # kernels index bits, and their padding, with 32 bits
HEAD = 65536  # characters, in which a file says what it is
_BYTES_PER_LINE = 150  # at the peak of reading entries and building their function
_PLAIN = re.compile(r"[-+.eE0-9]+")
_NUMBER = re.compile(
    r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I | re.A
)


def is_number(token: str) -> bool:
    return _NUMBER.fullmatch(token) is not None


def number(source: Source, line: int, token: str) -> Number:
    """Whole numbers stay exact."""
    if not is_number(token):
        raise source.error(line, f"expected a number, but found {token[:40]!r}")
    value = float(token)
    if not math.isfinite(value):
        raise source.error(line, f"{token[:40]} is not a finite number")
    with contextlib.suppress(ValueError):
        return int(token)
    return value


def count(source: Source, line: int, token: str, what: str) -> int:
    value = number(source, line, token)
    if value != int(value) or value < 0:
        raise source.error(line, f"{what} must be a whole number, at least 0, not {token[:40]}")
    return int(value)


def size(source: Source, line: int, token: str, what: str) -> int:
    """A count of variables, for which there must be room."""
    value = count(source, line, token, what)
    with source.naming(line):
        limits.require_entries(value, f"a problem of {value:,} variables")
    if value > MOST_VARIABLES:
        raise source.error(line, f"{what} is above the limit of {MOST_VARIABLES:,}")
    return value


def header(lines: Lines, what: str = "variables") -> tuple[int, int]:
    """The line `n m`."""
    source, wanted = lines.source, f"the numbers of {what} and of entries"
    line, text = lines.expect(wanted)
    tokens = text.split()
    if len(tokens) != 2:
        raise source.error(line, f"expected {wanted}, but found {text[:40]!r}")
    return (
        size(source, line, tokens[0], f"the number of {what}"),
        count(source, line, tokens[1], "the number of entries"),
    )


def many(source: Source, line: int, tokens: list[str]) -> list[Number]:
    """`number` for each, and much faster."""
    if _PLAIN.fullmatch("".join(tokens)):
        for kind in (int, float):
            with contextlib.suppress(ValueError):
                values: list[Number] = list(map(kind, tokens))
                if max(map(abs, values)) < 2**53:
                    return values
    return [number(source, line, token) for token in tokens]


def flat(source: Source, lines: Iterable[tuple[int, str]]) -> list[Number]:
    """Every number, where line breaks mean nothing."""
    return [value for line, text in lines for value in many(source, line, text.split())]


def entries(
    lines: Lines, declared: int | None, indices: range, axes: int = 2, weighted: bool = True
) -> tuple[Array, Array]:
    """The next lines of `axes` indices and a weight: the indices counted from 0, and the weights.

    With no `declared` number, it reads to the end.
    """
    wanted = sys.maxsize if declared is None else declared
    # A false count in a short file is a truncation, and is reported as one.
    most = lines.source.text.count("\n") if declared is None else min(declared, lines.left // 4)
    limits.require_bytes(most * _BYTES_PER_LINE, f"reading {most:,} entries")
    ends, weights, found = [np.zeros((0, axes), np.int64)], [np.zeros(0, np.int64)], 0
    while found < wanted and lines.left > 0:
        first, rows = lines.block(wanted - found)
        table = _in_bulk(rows, lines.comments, indices, axes, axes + weighted)
        if table is None:
            table = _one_by_one(lines.source, lines.of_block(first, rows), indices, axes, weighted)
        ends.append(table[:, :axes].astype(np.int64) - indices.start)
        values = table[:, axes] if weighted else np.ones(len(table))
        weights.append(arrays.weights(values, "the weights"))
        found += len(table)
    if declared is not None and found < declared:
        raise lines.source.ended(f"after {found} of the {declared} entries that it declares")
    return np.concatenate(ends), np.concatenate(weights)


def require_end(lines: Lines, declared: str) -> None:
    extra = next(iter(lines), None)
    if extra is not None:
        raise lines.source.error(extra[0], f"more than the {declared} that the header declares")


def _in_bulk(rows: list[str], comments: str, indices: range, axes: int, width: int) -> Array | None:
    """NumPy's parser, ten times faster. None leaves a doubtful block to the other one."""
    # With several comment marks NumPy falls back to Python, so name only those that occur.
    text = "".join(rows)
    marks = [mark for mark in comments if mark in text] or None
    if all(row.lstrip()[:1] in comments for row in rows):  # it would warn that there is no data
        return None
    for dtype in (np.int64, np.float64):
        with contextlib.suppress(ValueError, OverflowError):
            table: Array = np.loadtxt(rows, dtype=dtype, comments=marks, ndmin=2)
            ends, exact = table[:, :axes], dtype is np.int64 or (np.abs(table) < 2**53).all()
            inside = (ends >= indices.start) & (ends < indices.stop) & (ends == np.rint(ends))
            return table if exact and table.shape[1] == width and inside.all() else None
    return None


def _one_by_one(
    source: Source, lines: Iterable[tuple[int, str]], indices: range, axes: int, weighted: bool
) -> Array:
    table = []
    for line, text in lines:
        tokens = text.split()
        if len(tokens) != axes + weighted:
            wanted = " ".join([*"ij"[:axes], *["weight"] * weighted])
            raise source.error(line, f"expected {wanted!r}, but found {text[:40]!r}")
        table.append(many(source, line, tokens))
        for index in table[-1][:axes]:
            if index != int(index) or int(index) not in indices:
                span = f"{indices.start} to {indices.stop - 1}"
                if indices.stop == MOST_VARIABLES:
                    span = f"{indices.start} to below the limit of {MOST_VARIABLES:,}"
                raise source.error(line, f"index {index} is not a whole number from {span}")
    return np.array(table, dtype=object).reshape(-1, axes + weighted)


def spelt(value: Number) -> str:
    """The shortest digits that read back exactly. dimod would skip a line with an exponent."""
    text = str(value)
    return np.format_float_positional(value, trim="0") if "e" in text else text


def entry_lines(rows: Array, columns: Array, weights: Array) -> str:
    parts = rows.tolist(), columns.tolist(), map(spelt, weights.tolist())
    return "".join(f"{i} {j} {weight}\n" for i, j, weight in zip(*parts, strict=True))


def offset_note(mark: str, offset: Number) -> str:
    """A comment, for formats that have no place for the offset."""
    return f"{mark} qubo-rl offset {offset}\n" if offset else ""


def noted_offset(source: Source) -> Number:
    head = source.text[:HEAD]
    found = re.search(r"^[ \t]*[c#][ \t]+qubo-rl[ \t]+offset[ \t]+(\S+)", head, re.I | re.M)
    return number(source, head.count("\n", 0, found.start()) + 1, found[1]) if found else 0

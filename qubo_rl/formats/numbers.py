"""Numbers in text, with errors that name the line."""

import contextlib
import io
import math
import re
import warnings
from collections.abc import Iterable

import numpy as np

from qubo_rl.formats.source import Source
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number

MOST_VARIABLES = 2**31 - 1024  # kernels index bits, and their padding, with 32 bits
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]?(nan|inf|infinity)", re.I | re.A)


def is_number(token: str) -> bool:
    return _NUMBER.fullmatch(token) is not None


def number(source: Source, line: int, token: str) -> Number:
    """Whole numbers stay exact."""
    if not is_number(token):
        raise source.error(line, f"expected a number, but found {token[:40]!r}")
    if not math.isfinite(value := float(token)):
        raise source.error(line, f"{token[:40]} is not a finite number")
    with contextlib.suppress(ValueError):
        return int(token)
    return value


def count(source: Source, line: int, token: str, what: str, most: int = MOST_VARIABLES) -> int:
    value = number(source, line, token)
    if value != int(value) or not 0 <= value <= most:
        raise source.error(line, f"{what} must be a whole number from 0 to {most}, not {token}")
    return int(value)


def flat(source: Source, lines: Iterable[tuple[int, str]]) -> list[Number]:
    """Every number, where line breaks mean nothing."""
    return [number(source, line, token) for line, text in lines for token in text.split()]


def triples(
    source: Source, header: int, entries: int, indices: range, comments: str
) -> tuple[Array, Array]:
    """The `i j weight` lines after the header line: pairs counted from 0, and their weights."""
    table = _bulk(source, header, comments)
    if table is not None and table.shape == (entries, 3):
        ends = table[:, :2]
        if ((ends >= indices.start) & (ends < indices.stop) & (ends == np.rint(ends))).all():
            return ends.astype(np.int64) - indices.start, arrays.weights(table[:, 2], "the weights")

    pairs, line = [], header
    weights: list[Number] = []
    for line, text in source.lines(comments, after=header):
        if len(tokens := text.split()) != 3:
            raise source.error(line, f"expected two indices and a weight, but found {text[:40]!r}")
        if len(weights) == entries:
            raise source.error(line, f"more entries than the {entries} that the header declares")
        *pair, weight = (number(source, line, token) for token in tokens)
        for index in pair:
            if index != int(index) or int(index) not in indices:
                span = f"{indices.start} to {indices.stop - 1}"
                raise source.error(line, f"index {index} is not a whole number from {span}")
        pairs.append(pair)
        weights.append(weight)
    if len(weights) < entries:
        raise source.error(
            line, f"the file ends after {len(weights)} of the {entries} entries that it declares"
        )
    ends = np.array(pairs, dtype=np.int64).reshape(-1, 2) - indices.start
    return ends, arrays.weights(weights, "the weights")


def _bulk(source: Source, header: int, comments: str) -> Array | None:
    """NumPy's parser, ten times faster. None leaves a doubtful file to the line-by-line one."""
    # With several comment marks NumPy falls back to Python, so name only those that occur.
    body = "".join(source.text.split("\n", header)[header:])
    marks = [mark for mark in comments if mark in body] or None
    for dtype in (np.int64, np.float64):
        with contextlib.suppress(ValueError, OverflowError, Warning), warnings.catch_warnings():
            warnings.simplefilter("error")
            table: Array = np.loadtxt(io.StringIO(body), dtype=dtype, comments=marks, ndmin=2)
            return table if dtype is np.int64 or (np.abs(table) < 2**53).all() else None
    return None

"""QPLIB's format: x'Qx/2 + b·x + c, with one triangle of Q listed, and any such rows."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.formats import numbers
from qubo_rl.formats.source import Lines, Source
from qubo_rl.models import Model
from qubo_rl.models.draft import uncrossed
from qubo_rl.models.feasibility import INFINITE
from qubo_rl.models.quadratic_rows import Products
from qubo_rl.problems import Array, Maximized, Problem, Qubo, arrays

COMMENTS = "#!%"
TYPE = re.compile(r"[LDCQ][CBMIG][NBLDCQ]", re.I)  # of the objective, variables and constraints
SENSE = re.compile(r"(min|max)imi[sz]e", re.I)
_CONTINUOUS, _BINARY = 0, 2  # among the kinds of variable


def _value(lines: Lines, what: str) -> tuple[int, str]:
    """Words may follow a value. A number would mean that a count above it was wrong."""
    line, text = lines.expect(what)
    value, *rest = text.split()
    if rest and numbers.is_number(rest[0]):
        raise lines.source.error(line, f"expected {what}, but found {text[:40]!r}")
    return line, value


def _count(lines: Lines, what: str) -> int:
    return numbers.count(lines.source, *_value(lines, what), what)


def read(source: Source) -> Problem:
    lines = source.lines(COMMENTS)
    lines.expect("the problem's name")
    line, code = _value(lines, "the problem's type")
    code = code.upper()
    if not TYPE.fullmatch(code):
        raise source.error(line, f"expected a type such as QBN, but found {code[:40]!r}")
    line, sense = _value(lines, "minimize or maximize")
    if not SENSE.fullmatch(sense):
        raise source.error(line, f"expected minimize or maximize, but found {sense[:40]!r}")
    what = "the number of variables"
    size = numbers.size(source, *_value(lines, what), what)
    what = "the number of rows"
    rows = 0 if code[2] in "NB" else numbers.size(source, *_value(lines, what), what)
    indices, every = range(1, size + 1), np.arange(size)
    count = _count(lines, "the number of quadratic terms") if code[0] != "L" else 0
    ends, doubled = numbers.entries(lines, count, indices)
    usual = numbers.number(source, *_value(lines, "the default linear term"))
    places, own = numbers.entries(lines, _count(lines, "the number of linear terms"), indices, 1)
    offset = numbers.number(source, *_value(lines, "the constant"))

    usual = arrays.scalar(usual, "the default linear term")
    linear = np.full(size, usual, dtype=np.result_type(usual, own))
    linear[places[:, 0]] = own
    halves = doubled / 2 if (doubled % 2).any() else doubled // 2
    is_max = sense.lower().startswith("max")
    if code[1] == "B" and code[2] in "NB":
        first, second = (np.append(part, every) for part in ends.T)
        qubo = Qubo(arrays.from_triples(size, first, second, np.append(halves, linear)), offset)
        return Maximized(qubo) if is_max else qubo
    objective = arrays.from_triples(size, ends[:, 0], ends[:, 1], halves)
    parts = _constraints(lines, code, size, rows)
    return Model(objective, linear=linear, offset=offset, sense="max" if is_max else "min", **parts)


def _constraints(lines: Lines, code: str, size: int, count: int) -> dict[str, Any]:
    """The rest of the file, as keywords of Model."""
    has_rows, indices = code[2] not in "NB", range(1, max(size, count) + 1)
    terms = _count(lines, "the number of quadratic terms in rows") if code[2] in "DCQ" else 0
    places, doubled = numbers.entries(lines, terms, indices, 3)
    terms = _count(lines, "the number of terms in rows") if has_rows else 0
    ends, values = numbers.entries(lines, terms, indices)
    if (ends >= [count, size]).any() or (places >= [count, size, size]).any():
        raise InputError(f"a term lies outside the {count} rows and {size} variables")
    infinity = _real(lines.source, *_value(lines, "the value of infinity"))
    low, high = (
        _vector(lines, count, "side", infinity) if has_rows else np.zeros(0) for _ in range(2)
    )
    lower, upper, kinds = np.zeros(size), np.ones(size), np.full(size, int(code[1] != "C"))
    if code[1] != "B":
        lower, upper = (_vector(lines, size, "bound", infinity) for _ in range(2))
    if code[1] in "MG":
        kinds = _vector(lines, size, "kind of variable", np.inf)
    for length in [size, count, size] if has_rows else [size, size]:
        _vector(lines, length, "starting value", np.inf)
    labels, names = [f"x{at + 1}" for at in range(size)], [f"R{at + 1}" for at in range(count)]
    for each in labels, names:
        for _, at, name in _listed(lines, len(each), "name"):
            each[at] = name
    rows = sparse.coo_array((values, tuple(ends.T)), shape=(count, size))
    lower = np.where(kinds == _BINARY, lower.clip(0), lower)
    upper = np.where(kinds == _BINARY, upper.clip(None, 1), upper)
    variables = lower, upper, kinds == _CONTINUOUS, np.zeros(size, dtype=bool)
    products = Products.of(places[:, 0], places[:, 1], places[:, 2], doubled / 2)
    return uncrossed(rows, (low, high), variables, labels, names, products.row) | {
        "products": products
    }


def _real(source: Source, line: int, token: str) -> float:
    """QPLIB's infinity is just above the largest float, which `numbers.number` would refuse."""
    return float(token if numbers.is_number(token) else numbers.number(source, line, token))


def _listed(lines: Lines, length: int, what: str) -> Iterator[tuple[int, int, str]]:
    """A count, then so many lines of an index and a word."""
    for _ in range(_count(lines, f"the number of lines that give a {what}")):
        line, text = lines.expect(f"an index and its {what}")
        index, *rest = text.split()
        if (
            not rest
            or not 1 <= (at := numbers.count(lines.source, line, index, "an index")) <= length
        ):
            raise lines.source.error(line, f"expected an index from 1 to {length} and its {what}")
        yield line, at - 1, rest[0]


def _vector(lines: Lines, length: int, what: str, infinity: float) -> Array:
    """A default, then the entries that differ from it."""
    values = np.full(length, _real(lines.source, *_value(lines, f"the default {what}")))
    for line, at, token in _listed(lines, length, what):
        values[at] = _real(lines.source, line, token)
    return np.where(abs(values) >= min(infinity, INFINITE), np.copysign(np.inf, values), values)

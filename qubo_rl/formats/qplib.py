"""QPLIB's unconstrained binary problems: x'Qx/2 + b·x + c, with one triangle of Q listed."""

import re

import numpy as np

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Lines, Source
from qubo_rl.problems import Maximized, Qubo, arrays

COMMENTS = "#!%"
TYPE = re.compile(r"[LDCQ][CBMIG][NBLDCQ]", re.I)  # of the objective, variables and constraints
SENSE = re.compile(r"(min|max)imi[sz]e", re.I)
_VARIABLES = {"C": "continuous", "M": "mixed", "I": "integer", "G": "general"}
_CONSTRAINTS = {"L": "linear", "D": "diagonal quadratic", "C": "convex quadratic", "Q": "quadratic"}


def _value(lines: Lines, what: str) -> tuple[int, str]:
    """Words may follow a value. A number would mean that a count above it was wrong."""
    line, text = lines.expect(what)
    value, *rest = text.split()
    if rest and numbers.is_number(rest[0]):
        raise lines.source.error(line, f"expected {what}, but found {text[:40]!r}")
    return line, value


def _count(lines: Lines, what: str) -> int:
    return numbers.count(lines.source, *_value(lines, what), what)


def _is_quadratic(lines: Lines) -> bool:
    line, code = _value(lines, "the problem's type")
    if not TYPE.fullmatch(code := code.upper()):
        cause = f"expected a type such as QBN, but found {code[:40]!r}"
    elif code[2] in _CONSTRAINTS:
        cause = f"type {code} has {_CONSTRAINTS[code[2]]} constraints, which are not supported"
    elif code[1] in _VARIABLES:
        cause = f"type {code} has {_VARIABLES[code[1]]} variables; only binary ones are supported"
    else:
        return code[0] != "L"
    raise lines.source.error(line, cause)


def read(source: Source) -> Qubo | Maximized:
    lines = source.lines(COMMENTS)
    lines.expect("the problem's name")
    is_quadratic = _is_quadratic(lines)
    line, sense = _value(lines, "minimize or maximize")
    if not SENSE.fullmatch(sense):
        raise source.error(line, f"expected minimize or maximize, but found {sense[:40]!r}")
    what = "the number of variables"
    size = numbers.size(source, *_value(lines, what), what)
    indices, every = range(1, size + 1), np.arange(size)
    count = _count(lines, "the number of quadratic terms") if is_quadratic else 0
    ends, doubled = numbers.entries(lines, count, indices)
    usual = numbers.number(source, *_value(lines, "the default linear term"))
    places, own = numbers.entries(lines, _count(lines, "the number of linear terms"), indices, 1)
    offset = numbers.number(source, *_value(lines, "the constant"))

    usual = arrays.scalar(usual, "the default linear term")
    linear = np.full(size, usual, dtype=np.result_type(usual, own))
    linear[places[:, 0]] = own
    halves = doubled / 2 if (doubled % 2).any() else doubled // 2
    rows, columns = (np.append(part, every) for part in ends.T)
    qubo = Qubo(arrays.from_triples(size, rows, columns, np.append(halves, linear)), offset)
    return Maximized(qubo) if sense.lower().startswith("max") else qubo

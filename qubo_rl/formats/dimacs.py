"""The DIMACS family: a `p` line, then records of numbers that each end with 0.

`cnf` and `wcnf` hold clauses. `pubo` and `pspin` hold terms: a weight, then indices from 1.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.problems import MaxSat, PSpin, Pubo
from qubo_rl.problems.base import Number
from qubo_rl.problems.factors import Ragged
from qubo_rl.problems.polynomials import Polynomial

NAMES = ("cnf", "wcnf", "pubo", "pspin")
_LITERAL = re.compile(r"[+-]?\d{1,18}", re.A)
_HARD = float("inf")


class _Header(NamedTuple):
    name: str
    size: int | None = None
    records: int | None = None
    top: Number = _HARD


def read(source: Source, name: str, penalty: float | None) -> MaxSat | Polynomial:
    """The `p` line says which of the family a file is. Without one, `name` does."""
    lines = list(_lines(source))
    header = _Header(name)
    if lines and lines[0][1][0].lower() == "p":
        header = _header(source, *lines[0])
    elif name != "wcnf":  # which has had no such line since 2022
        raise source.error(lines[0][0] if lines else 1, f"expected 'p {name} VARIABLES COUNT'")
    rows, weights = _records(source, lines, header)
    if header.name in ("pubo", "pspin"):
        if penalty is not None:
            raise source.error(None, f"a penalty does not apply to a {header.name} file")
        terms = Ragged(rows.lengths, rows.values - 1)
        kind = Pubo if header.name == "pubo" else PSpin
        return kind._from_rows(terms, weights, header.size or 0)
    hard = np.array([weight >= header.top for weight in weights], dtype=bool)
    soft_rows, hard_rows = (
        Ragged(rows.lengths[kept], rows.values[kept[rows.owners]]) for kept in (~hard, hard)
    )
    costs = [weight for weight in weights if weight < header.top]
    return MaxSat(soft_rows, costs, hard_rows, header.size, penalty)


def _lines(source: Source) -> Iterator[tuple[int, list[str]]]:
    for line, text in source.lines("#"):
        if text[0] == "%":  # SATLIB's trailer, after which comes a stray 0
            return
        if text[0] not in "cC":
            yield line, text.split()


def _header(source: Source, line: int, tokens: list[str]) -> _Header:
    name = tokens[1].lower() if len(tokens) > 1 else ""
    if name not in NAMES or len(tokens) not in (4, 4 + (name == "wcnf")):
        found = " ".join(tokens)[:40]
        raise source.error(line, f"expected 'p {'|'.join(NAMES)} VARIABLES COUNT', not {found!r}")
    return _Header(
        name,
        numbers.count(source, line, tokens[2], "the number of variables"),
        numbers.count(source, line, tokens[3], "the count"),
        numbers.number(source, line, tokens[4]) if tokens[4:] else _HARD,
    )


def _records(
    source: Source, lines: list[tuple[int, list[str]]], header: _Header
) -> tuple[Ragged, list[Number]]:
    """Only 0 ends a record, wherever the lines break."""
    clauses, weighted = "cnf" in header.name, header.name != "cnf"
    what = "clause" if clauses else "term"
    most = numbers.MOST_VARIABLES if header.size is None else header.size
    least = -most if clauses else 0
    weights: list[Number] = []
    values, ends, inside = [], [0], False
    for line, tokens in lines[header.size is not None :]:
        for token in tokens:
            if not inside:
                if len(weights) == header.records:
                    cause = f"more {what}s than the {header.records} that the header declares"
                    raise source.error(line, cause)
                weights.append(_weight(source, line, token, clauses) if weighted else 1)
                inside = True
                if weighted:
                    continue
            if not (_LITERAL.fullmatch(token) and least <= (value := int(token)) <= most):
                cause = f"expected a whole number from {least} to {most}, but found {token[:40]!r}"
                raise source.error(line, cause)
            if value:
                values.append(value)
            else:
                ends.append(len(values))
                inside = False
    last = lines[-1][0] if lines else 1
    if inside:
        raise source.error(last, f"the file ends inside a {what}, before its closing 0")
    if len(weights) < (header.records or 0):
        cause = f"the file ends after {len(weights)} of the {header.records} {what}s it declares"
        raise source.error(last, cause)
    return Ragged(np.diff(ends), np.array(values, dtype=np.int64)), weights


def _weight(source: Source, line: int, token: str, clause: bool) -> Number:
    if clause and token in ("h", "H"):
        return _HARD
    weight = numbers.number(source, line, token)
    if clause and weight < 0:
        raise source.error(line, f"a clause's weight cannot be negative, but is {token[:40]}")
    return weight


def text_of(problem: MaxSat | Polynomial) -> tuple[str, str]:
    """The text, and the name of its format."""
    records: list[list[Number]]
    if isinstance(problem, Polynomial):
        name, top = "pspin" if problem.spins else "pubo", ""
        terms = Ragged(problem.factors.lengths, problem.factors.values + 1).rows()
        records = [[w, *term] for w, term in zip(problem.weights.tolist(), terms, strict=True)]
        records += [[problem.offset]] if problem.offset else []
    elif (problem.costs == 1).all() and not len(problem.hard.lengths):
        name, top, records = "cnf", "", [[*clause] for clause in problem.clauses.rows()]
    else:
        hard = 2 * int(problem.costs.sum()) + 1
        soft = zip(problem.costs.tolist(), problem.clauses.rows(), strict=True)
        records = [[hard, *clause] for clause in problem.hard.rows()]
        records += [[weight, *clause] for weight, clause in soft]
        name, top = "wcnf", f" {hard}"
    body = "".join(" ".join(map(str, [*record, 0])) + "\n" for record in records)
    return f"p {name} {problem.size} {len(records)}{top}\n{body}", name

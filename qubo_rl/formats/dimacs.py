"""The DIMACS family: a `p` line, then records of numbers that each end with 0.

`cnf` and `wcnf` hold clauses. `pubo` and `pspin` hold terms: a weight, then indices from 1.
"""

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.formats import numbers
from qubo_rl.formats.source import Lines, Source
from qubo_rl.problems import Array, MaxSat, Number, PSpin, Pubo, arrays
from qubo_rl.problems.factors import Ragged
from qubo_rl.problems.polynomials import Polynomial
from qubo_rl.system import limits

NAMES = ("cnf", "wcnf", "pubo", "pspin")
_LITERAL = re.compile(r"[+-]?\d{1,18}", re.A)
_PLAIN = re.compile(r"[-0-9h \t]*")
_HARD = float("inf")
_H = -(2**62)  # stands for h, among whole numbers

_Block = tuple[Array, Array, Array]  # literals with their zeros, weights, and which are hard


class _Header(NamedTuple):
    name: str
    size: int | None = None
    records: int | None = None
    top: Number = _HARD


def read(source: Source, name: str, penalty: float | None = None) -> MaxSat | Polynomial:
    """The `p` line says which of the family a file is. Without one, `name` does."""
    lines, header = source.lines(), _Header(name)
    line, text = next((each for each in lines if each[1][0] not in "cC"), (1, "c"))
    if text[0] in "pP":
        header = _header(source, line, text.split())
    elif name == "wcnf":  # which has had no such line since 2022
        lines = source.lines()
    else:
        raise source.error(line, f"expected 'p {name} VARIABLES COUNT'")
    rows, weights, hard = _Records(header).read(lines)
    problem: MaxSat | Polynomial
    if header.name in ("pubo", "pspin"):
        if penalty is not None:
            raise InputError(f"a penalty does not apply to a {header.name} file")
        kind = Pubo if header.name == "pubo" else PSpin
        problem = kind._from_rows(Ragged(rows.lengths, rows.values - 1), weights, header.size or 0)
    else:
        soft_rows, hard_rows = (
            Ragged(rows.lengths[kept], rows.values[kept[rows.owners]]) for kept in (~hard, hard)
        )
        problem = MaxSat(soft_rows, weights[~hard], hard_rows, header.size, penalty)
    problem.read_as = header.name
    return problem


def _header(source: Source, line: int, tokens: list[str]) -> _Header:
    name = tokens[1].lower() if len(tokens) > 1 else ""
    if name not in NAMES or len(tokens) not in (4, 4 + (name == "wcnf")):
        found = " ".join(tokens)[:40]
        raise source.error(line, f"expected 'p {'|'.join(NAMES)} VARIABLES COUNT', not {found!r}")
    return _Header(
        name,
        numbers.size(source, line, tokens[2], "the number of variables"),
        numbers.count(source, line, tokens[3], "the count"),
        numbers.number(source, line, tokens[4]) if tokens[4:] else _HARD,
    )


class _Records:
    """Only 0 ends a record, wherever the lines break."""

    def __init__(self, header: _Header) -> None:
        self._header, self._count, self._inside = header, 0, False
        self._clauses, self._weighted = "cnf" in header.name, header.name != "cnf"
        self._what = "clause" if self._clauses else "term"
        self._most = numbers.MOST_VARIABLES if header.size is None else header.size
        self._least = -self._most if self._clauses else 0

    def read(self, lines: Lines) -> tuple[Ragged, Array, Array]:
        """The records, their weights, and which are hard."""
        blocks, ended = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0, bool))], False
        limits.require_entries(lines.left // 4, "parsing it")
        while lines.left > 0 and not ended:
            first, rows = lines.block()
            block = self._in_bulk(" ".join(rows))
            if block is None:
                texts = [each for each in lines.of_block(first, rows) if each[1][0] not in "cC"]
                # SATLIB's trailer is a % line, after which comes a stray 0.
                kept = list(takewhile(lambda each: each[1][0] != "%", texts))
                block, ended = self._one_by_one(lines.source, kept), len(kept) < len(texts)
            blocks.append(block)
        what, declared = self._what, self._header.records or 0
        if self._inside:
            raise lines.source.ended(f"inside a {what}, before its closing 0")
        if self._count < declared:
            raise lines.source.ended(f"after {self._count} of the {declared} {what}s it declares")
        literals, weights, hard = map(np.concatenate, zip(*blocks, strict=True))
        lengths = np.diff(np.flatnonzero(literals == 0), prepend=-1) - 1
        return Ragged(lengths, literals[literals != 0]), weights, hard

    def _in_bulk(self, text: str) -> _Block | None:
        """Whole records of whole numbers. None leaves a doubtful block to the other parser."""
        if self._inside or not _PLAIN.fullmatch(text):
            return None
        try:
            tokens = np.array(text.replace("h ", f"{_H} ").split(), dtype=np.int64)
        except (ValueError, OverflowError):
            return None
        if not len(tokens) or tokens[-1]:
            return None
        starts = np.append(0, np.flatnonzero(tokens == 0)[:-1] + 1)
        weights = tokens[starts] if self._weighted else np.ones_like(starts)
        literals = np.delete(tokens, starts) if self._weighted else tokens
        marked, declared = (weights == _H) & self._clauses, self._header.records
        if (
            (weights == 0).any()  # it would pass for the end of a record
            or marked.sum() != text.count("h")
            or not self._least <= literals.min() <= literals.max() <= self._most
            or (declared is not None and self._count + len(starts) > declared)
        ):
            return None
        self._count += len(starts)
        return literals, weights, marked | (weights >= self._header.top)

    def _one_by_one(self, source: Source, lines: list[tuple[int, str]]) -> _Block:
        header, least, most = self._header, self._least, self._most
        weights: list[Number] = []
        literals = []
        for line, token in ((line, token) for line, text in lines for token in text.split()):
            if not self._inside:
                if self._count == header.records:
                    cause = f"more {self._what}s than the {header.records} that the header declares"
                    raise source.error(line, cause)
                self._count, self._inside = self._count + 1, True
                weights.append(_weight(source, line, token, self._clauses) if self._weighted else 1)
                if self._weighted:
                    continue
            if not (_LITERAL.fullmatch(token) and least <= int(token) <= most):
                cause = f"expected a whole number from {least} to {most}, but found {token[:40]!r}"
                raise source.error(line, cause)
            literals.append(int(token))
            self._inside = literals[-1] != 0
        hard = np.array([weight >= header.top for weight in weights], dtype=bool)
        soft = np.array([0 if weight >= header.top else weight for weight in weights], dtype=object)
        return np.array(literals, dtype=np.int64), arrays.weights(soft, "the weights"), hard


def _weight(source: Source, line: int, token: str, clause: bool) -> Number:
    if clause and token in ("h", "H"):
        return _HARD
    return numbers.number(source, line, token)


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
        hard = 2 * int(abs(problem.costs).sum()) + 1
        soft = zip(problem.costs.tolist(), problem.clauses.rows(), strict=True)
        records = [[hard, *clause] for clause in problem.hard.rows()]
        records += [[weight, *clause] for weight, clause in soft]
        name, top = "wcnf", f" {hard}"
    body = "".join(" ".join(map(str, [*record, 0])) + "\n" for record in records)
    return f"p {name} {problem.size} {len(records)}{top}\n{body}", name

"""Files to problems, one module a format. Nothing here imports torch."""

import gzip
import lzma
import os
from pathlib import Path

from qubo_rl import files
from qubo_rl.errors import InputError
from qubo_rl.formats import dimacs, matrix, maxcut, qaplib, qbsolv, tsplib
from qubo_rl.formats.detect import SUFFIXES, detect
from qubo_rl.formats.source import LocatedError, Source, plain_suffix
from qubo_rl.options import unknown
from qubo_rl.problems import MaxCut, Maximized, MaxSat, Problem, Qap, Qubo, Tsp
from qubo_rl.problems.polynomials import Polynomial

__all__ = ["FORMATS", "plain_suffix", "read", "text_of", "write"]

FORMATS = ("maxcut", "qbsolv", "tsplib", "qaplib", "matrix", *dimacs.NAMES)


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    maximize: bool = False,
    penalty: float | None = None,
) -> Problem:
    """Read a problem, plain or compressed. `penalty` weighs constraints and hard clauses."""
    if format not in (None, *FORMATS):
        raise unknown("format", format, FORMATS)
    source = Source(Path(path))
    try:
        problem = _parse(source, format, penalty)
        if maximize and problem.sense != "max":
            if not isinstance(problem, Qubo):
                raise InputError(f"maximize applies to a QUBO, but this is a {problem.kind}")
            return Maximized(problem)
    except LocatedError:
        raise
    except InputError as error:
        raise source.error(None, str(error)) from None
    return problem


def _parse(source: Source, format: str | None, penalty: float | None) -> Problem:
    name = format or detect(source)
    if name == "tsplib":
        return tsplib.read(source, penalty)
    if name == "qaplib":
        return qaplib.read(source, penalty)
    if name in dimacs.NAMES:
        return dimacs.read(source, name, penalty)
    if penalty is not None:
        raise InputError(f"a penalty applies to TSP, QAP and MaxSAT, but this is a {name} file")
    if name == "maxcut":
        return maxcut.read(source, guessed=format is None and source.suffix not in SUFFIXES)
    return qbsolv.read(source) if name == "qbsolv" else matrix.read(source)


def text_of(problem: Problem) -> tuple[str, str]:
    """The problem in its field's format, and that format's usual extension."""
    if isinstance(problem, MaxCut):
        return maxcut.text_of(problem), ".mc"
    if isinstance(problem, Tsp):
        return tsplib.text_of(problem), ".tsp"
    if isinstance(problem, Qap):
        return qaplib.text_of(problem), ".dat"
    if isinstance(problem, MaxSat | Polynomial):
        text, name = dimacs.text_of(problem)
        return text, f".{name}"
    return qbsolv.text_of(problem.qubo), ".qubo"


def write(problem: Problem, path: Path) -> None:
    text, usual = text_of(problem)
    named = SUFFIXES | {".dat": "qaplib"}
    if named.get(plain_suffix(path), named[usual]) != named[usual]:
        raise InputError(f"{path}: this problem is written as {named[usual]}; name it *{usual}")
    data = text.encode()
    if path.suffix.lower() == ".gz":
        data = gzip.compress(data, compresslevel=6, mtime=0)
    elif path.suffix.lower() == ".xz":
        data = lzma.compress(data)
    with files.atomic(path) as file:
        file.write(data)

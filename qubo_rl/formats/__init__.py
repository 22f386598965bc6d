"""Files to problems and back, one module a format. Nothing here imports torch."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from qubo_rl.errors import InputError
from qubo_rl.formats import (
    coo,
    dimacs,
    edges,
    graph,
    matrix,
    ocean,
    qaplib,
    qbsolv,
    streams,
    tsplib,
)
from qubo_rl.formats.detect import SUFFIXES, by_content, detect
from qubo_rl.formats.models import lp, lp_writer, mps, mps_writer, opb, qplib
from qubo_rl.formats.source import Source
from qubo_rl.interop.inputs import as_problem
from qubo_rl.models import Constrained
from qubo_rl.models.modelling import as_stated
from qubo_rl.problems import Ising, MaxCut, Maximized, MaxSat, Problem, Qap, Qubo, Tsp
from qubo_rl.problems.polynomials import Polynomial
from qubo_rl.system.options import Options, option, unknown

# Each format's reader, and the keyword that it takes.
_READERS: dict[str, tuple[Callable[..., Problem], str | None]] = {
    "maxcut": (edges.read_maxcut, None),
    "qbsolv": (qbsolv.read, None),
    "orlib": (edges.read_orlib, "instance"),
    "biqmac": (edges.read_biqmac, None),
    "mqlib": (edges.read_mqlib, None),
    "qplib": (qplib.read, None),
    "coo": (coo.read, None),
    "matrix": (matrix.read, None),
    "tsplib": (tsplib.read, "penalty"),
    "qaplib": (qaplib.read, "penalty"),
    **{name: (partial(dimacs.read, name=name), "penalty") for name in dimacs.NAMES},
    "lp": (lp.read, None),
    "mps": (mps.read, None),
    "opb": (opb.read, None),
    **{name: (partial(ocean.read, kind=name), None) for name in ("bqm", "cqm")},
    "graph": (graph.read, "problem"),
}
FORMATS = tuple(_READERS)
_APPLIES = {
    "penalty": "TSP, QAP, MaxSAT and models",
    "instance": "orlib files",
    "problem": "DIMACS graphs",
}
_MODELS = {".lp": lp_writer.text_of, ".mps": mps_writer.text_of}
# What any quadratic problem can be written as.
QUADRATIC: dict[str, Callable[[Problem], bytes]] = {
    ".qubo": lambda problem: qbsolv.text_of(problem.qubo).encode(),
    ".coo": lambda problem: coo.text_of(problem).encode(),
    ".npz": lambda problem: matrix.npz_of(problem.qubo),
}


@dataclass
class _Choice(Options):
    instance: int | None = option(None, "", low=1)


def read(
    path: str | os.PathLike[str],
    format: str | None = None,
    *,
    maximize: bool = False,
    penalty: float | None = None,
    instance: int | None = None,
    problem: str | None = None,
) -> Problem:
    """Read a problem, plain or compressed, from a file or from standard input as "-".

    `penalty` weighs constraints and hard clauses. `instance` picks one of an OR-Library file.
    `problem` says what a DIMACS graph asks: maxcut, independent-set, clique or vertex-cover.
    """
    if format not in (None, *FORMATS):
        raise unknown("format", format, FORMATS)
    given = {"penalty": penalty, "instance": _Choice(instance).instance, "problem": problem}
    given = {key: value for key, value in given.items() if value is not None}
    source = Source(path)
    with source.naming():
        name = format or detect(source)
        reader, keyword = _READERS[name]
        keywords = {key: given.pop(key) for key in given.keys() & {keyword}}
        if name == "maxcut" and format is None and source.suffix not in SUFFIXES:
            keywords["guessed"] = True
        try:
            found = reader(source, **keywords)
        except InputError as error:
            other = by_content(source)
            if other in (None, name) or {name, other} <= {*dimacs.NAMES}:
                raise
            raise type(error)(f"{error}; it looks like --format {other}") from None
        if name == "matrix" and format is None:
            matrix.warn_if_doubtful(source, found)
        if isinstance(found, Constrained) and given.pop("penalty", None) is not None:
            found.penalty = penalty
        if given:
            key = next(iter(given))
            raise InputError(f"{key} applies to {_APPLIES[key]}, but this is a {name} file")
        found.read_as = found.read_as or name
        if maximize and found.sense != "max":
            if not isinstance(found, Qubo | Ising):
                raise InputError(f"maximize applies to a QUBO, but this is a {found.kind}")
            found = Maximized(found)
    found.path = Path(path)
    return found


def _model_text(problem: Problem, suffix: str) -> tuple[str, str]:
    return _MODELS[suffix](as_stated(problem).problem), suffix


def text_of(problem: Problem) -> tuple[str, str]:
    """The problem in its field's format, and that format's usual extension."""
    if isinstance(problem, Constrained):
        return _model_text(problem, ".lp")
    if isinstance(problem, MaxCut):
        return edges.text_of(problem), ".mc"
    if isinstance(problem, Tsp):
        return tsplib.text_of(problem), ".tsp"
    if isinstance(problem, Qap):
        return qaplib.text_of(problem), ".dat"
    if isinstance(problem, Ising):
        return coo.text_of(problem), ".coo"
    if isinstance(problem, MaxSat | Polynomial):
        text, name = dimacs.text_of(problem)
        return text, f".{name}"
    return qbsolv.text_of(problem.qubo), ".qubo"


def write(problem: object, path: str | os.PathLike[str]) -> None:
    """Save a problem. *.qubo, *.coo and *.npz get the minimised function, with its offset.

    *.lp and *.mps get it as a model, and other names get the field's own format. A further
    *.gz, *.xz or *.bz2 compresses.
    """
    checked, target = as_problem(problem), Path(path)
    suffix = streams.plain_suffix(target)
    if suffix in QUADRATIC:
        streams.write(target, QUADRATIC[suffix](checked))
        return
    text, usual = _model_text(checked, suffix) if suffix in _MODELS else text_of(checked)
    named = SUFFIXES | {".dat": "qaplib"}
    if named.get(suffix, named[usual]) != named[usual]:
        choices = ", ".join(f"*{each}" for each in dict.fromkeys([usual, *_MODELS, *QUADRATIC]))
        raise InputError(f"{path}: a {checked.kind} is not written as *{suffix}; use {choices}")
    streams.write(target, text.encode())

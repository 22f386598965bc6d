"""The formats that look alike: `n m`, then `i j weight`, counted from 1.

`maxcut` is the G-set's and rudy's. `biqmac` and `mqlib` list one triangle of a symmetric Q, and
so does `orlib`, for several instances in a row. QOBLIB's `.qs` is `biqmac`, with its constant in a
comment.
"""

import re
import warnings

import numpy as np

from qubo_rl.errors import GuessWarning, InputError
from qubo_rl.formats import numbers
from qubo_rl.formats.source import STDIN, Lines, Source
from qubo_rl.problems import Array, MaxCut, Maximized, Number, Qubo, arrays

COMMENTS = "#%"
OFFSET = re.compile(r"^[ \t]*#[ \t]*ObjectiveOffset\b[ \t:=]*(.*)", re.MULTILINE | re.IGNORECASE)


def _instance(lines: Lines, what: str = "variables") -> tuple[int, Array, Array]:
    size, count = numbers.header(lines, what)
    return size, *numbers.entries(lines, count, range(1, size + 1))


def _only_instance(source: Source, what: str = "variables") -> tuple[int, Array, Array]:
    lines = source.lines(COMMENTS)
    size, ends, weights = _instance(lines, what)
    numbers.require_end(lines, f"{len(ends)} entries")
    return size, ends, weights


def _symmetric(size: int, ends: Array, weights: Array, offset: Number = 0) -> Qubo:
    rows, columns = ends.T
    doubled = arrays.weights(weights, "the weights") * np.where(rows == columns, 1, 2)
    return Qubo(arrays.from_triples(size, rows, columns, doubled), offset)


def read_maxcut(source: Source, *, guessed: bool = False) -> MaxCut:
    """Where the format was only guessed, the file may be a QUBO instead."""
    nodes, ends, weights = _only_instance(source, "nodes")
    if guessed:
        _require_graph(source, ends, weights)
    problem = MaxCut(nodes, ends, weights)
    if guessed:
        problem.read_as = "maxcut, as it has no diagonal entry and the weights of a graph"
    return problem


def _require_graph(source: Source, ends: Array, weights: Array) -> None:
    """A QUBO of positive couplings alone would be trivial, and the G-set has weights of ±1."""
    has_loop = (ends[:, 0] == ends[:, 1]).any()
    if not has_loop and ((weights >= 0).all() or (abs(weights) == 1).all()):
        return
    cause = f"it has {'a diagonal entry' if has_loop else 'negative weights'}"
    advice = "pass --format mqlib to maximise it as a QUBO, biqmac to minimise it, or maxcut"
    # The graphs of rudy and the Biq Mac library have names such as t2g10_5555 and w01_100.0.
    is_named_so = source.name != STDIN and not re.search(r"\.[a-z]\w*$", source.suffix)
    if has_loop or not is_named_so:
        raise InputError(f"{cause}, so its goal is unknown: {advice} if it is a graph")
    words = f"{source.name}: read as a graph, as it has no extension, though {cause}; {advice}"
    warnings.warn(words, GuessWarning, stacklevel=4)


def _offset(source: Source) -> Number:
    notes = [
        (source.text.count("\n", 0, each.start()) + 1, each[1])
        for each in OFFSET.finditer(source.text)
    ]
    if len(notes) > 1:
        raise source.error(notes[1][0], "ObjectiveOffset is given twice")
    return sum(numbers.number(source, line, text.partition("#")[0].strip()) for line, text in notes)


def read_biqmac(source: Source) -> Qubo:
    return _symmetric(*_only_instance(source), _offset(source))


def read_mqlib(source: Source) -> Maximized:
    return Maximized(read_biqmac(source))


def read_orlib(source: Source, instance: int = 1) -> Maximized:
    lines = source.lines(COMMENTS)
    what = "the number of instances"
    line, text = lines.expect(what)
    count, kept = numbers.count(source, line, text, what), None
    if instance > count:
        raise source.error(line, f"instance {instance} was asked for, but the file has {count}")
    for number in range(1, count + 1):  # all of them, so that a damaged file is noticed
        found = _instance(lines)
        kept = found if number == instance else kept
    numbers.require_end(lines, "instances and entries")
    assert kept is not None
    problem = Maximized(_symmetric(*kept))
    problem.read_as = f"orlib, instance {instance} of {count}"
    return problem


def text_of(problem: MaxCut) -> str:
    rows, columns = problem.edges.T + 1
    return f"{problem.nodes} {len(rows)}\n" + numbers.entry_lines(rows, columns, problem.weights)

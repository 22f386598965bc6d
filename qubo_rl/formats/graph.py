"""DIMACS graphs: `p edge n m`, then `e i j` for each edge, and `n i w` for a node's weight."""

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.models.node_sets import KINDS, NodeSet
from qubo_rl.problems import Array, MaxCut, Number, Problem, arrays
from qubo_rl.system.options import unknown

PROBLEMS = "maxcut", *KINDS
HEADER = r"p[ \t]+(edges?|col|clq)[ \t]+\d"
_USUAL = {".gph": "independent-set", ".mis": "independent-set", ".clq": "clique"}


def read(source: Source, problem: str | None = None) -> Problem:
    if problem is not None and problem not in PROBLEMS:
        raise unknown("problem", problem, PROBLEMS)
    weights, edges, lengths = _graph(source)
    kind = problem or _USUAL.get(source.suffix)
    if kind is None:
        raise InputError(
            f"this is a DIMACS graph; say what it asks with --problem {'|'.join(PROBLEMS)}"
        )
    found = (
        MaxCut(len(weights), edges, lengths) if kind == "maxcut" else NodeSet(kind, weights, edges)
    )
    reason = "" if problem else f", as is usual for *{source.suffix}; --problem picks another"
    found.read_as = f"graph, {kind}{reason}"
    return found


def _graph(source: Source) -> tuple[Array, Array, Array]:
    """The nodes' weights, the distinct edges, and their weights."""
    lines = ((line, text.split()) for line, text in source.lines("#%") if text[0] not in "cC")
    line, words = next(lines, (1, []))
    if (
        len(words) != 4
        or words[0].lower() != "p"
        or words[1].lower() not in ("edge", "edges", "col", "clq")
    ):
        raise source.error(line, f"expected 'p edge NODES EDGES', not {' '.join(words)[:40]!r}")
    size = numbers.size(source, line, words[2], "the number of nodes")
    declared, listed = numbers.count(source, line, words[3], "the number of edges"), 0
    weights: list[Number] = [1] * size
    edges: dict[tuple[Number, Number], Number] = {}
    for line, (kind, *rest) in lines:
        is_edge = kind in ("e", "E") and len(rest) in (2, 3)
        if not (is_edge or (kind in ("n", "N", "v", "V") and len(rest) == 2)):
            raise source.error(
                line, f"expected 'e i j' or 'n i weight', not {' '.join([kind, *rest])[:40]!r}"
            )
        values = numbers.many(source, line, rest)
        for node in values[: 1 + is_edge]:
            if node != int(node) or not 1 <= node <= size:
                raise source.error(line, f"node {node} is not a whole number from 1 to {size}")
        if not is_edge:
            weights[int(values[0]) - 1] = values[1]
            continue
        one, other, length, listed = *values[:2], [*values, 1][2], listed + 1
        if edges.setdefault((min(one, other), max(one, other)), length) != length:
            raise source.error(line, f"the edge {one} {other} is listed with two weights")
    # Some files count each edge once for each of its ends, and list it once.
    if listed < declared and 2 * listed != declared:
        raise source.ended(f"after {listed} of the {declared} edges that it declares")
    ends = np.array(list(edges), dtype=np.int64).reshape(-1, 2) - 1
    lengths = arrays.weights(list(edges.values()), "the edges' weights")
    return arrays.weights(weights, "the nodes' weights"), ends, lengths

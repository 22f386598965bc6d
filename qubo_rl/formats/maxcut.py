"""Edge lists of the G-set and rudy: `nodes edges`, then `i j weight`, counted from 1."""

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.problems import MaxCut

COMMENTS = "#%"


def read(source: Source, *, guessed: bool = False) -> MaxCut:
    """Where the format was only guessed, a loop shows that the file may be a QUBO instead."""
    line, text = next(source.lines(COMMENTS), (1, ""))
    if len(header := text.split()) != 2:
        raise source.error(
            line, f"expected the numbers of nodes and edges, but found {text[:40]!r}"
        )
    nodes = numbers.count(source, line, header[0], "the number of nodes")
    edges = numbers.count(source, line, header[1], "the number of edges")
    ends, weights = numbers.triples(source, line, edges, range(1, nodes + 1), COMMENTS)
    if guessed and (ends[:, 0] == ends[:, 1]).any():
        raise source.error(
            None,
            "it has a diagonal entry, so it may be a QUBO whose sign is unknown; "
            "pass --format maxcut if it is a graph",
        )
    return MaxCut(nodes, ends, weights)


def text_of(problem: MaxCut) -> str:
    edges = zip((problem.edges + 1).tolist(), problem.weights.tolist(), strict=True)
    lines = [f"{i} {j} {weight}\n" for (i, j), weight in edges]
    return f"{problem.nodes} {len(lines)}\n" + "".join(lines)

"""QAPLIB: n, sometimes the best value, then the matrices A and B."""

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.problems import Number, Qap, arrays


def read(source: Source, penalty: Number | None = None) -> Qap:
    rest = source.lines()
    lines = [rest.expect("the size"), *rest]
    first, last = lines[0][0], lines[-1][0]
    header = lines[0][1].split()
    size = numbers.size(source, first, header[0], "the size")
    values, needed = numbers.flat(source, lines)[1:], 2 * size**2
    # A spare number is the best value only where it stands apart from the matrices.
    alone = len(header) == 1 and len(lines) > 1 and len(lines[1][1].split()) == 1
    if len(header) == 2 or (alone and len(values) == needed + 1):
        values = values[1:]
    if len(values) != needed:
        raise source.error(
            last, f"size {size} needs {needed} matrix entries, but the file has {len(values)}"
        )
    flows, distances = arrays.weights(values, "the entries").reshape(2, size, size)
    return Qap(flows, distances, penalty)


def text_of(problem: Qap) -> str:
    blocks = [
        "\n".join(" ".join(map(str, row)) for row in matrix.tolist())
        for matrix in (problem.flows, problem.distances)
    ]
    return "\n\n".join([str(problem.size), *blocks]) + "\n"

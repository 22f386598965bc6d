"""Matrix Market. SciPy's reader would take "1,5" for 1, and names no line for some faults."""

import numpy as np

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.problems import Matrix, arrays

_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def _banner(source: Source) -> tuple[int, list[str]]:
    line, text = source.lines("").expect("the banner")
    return line, text[:200].lower().split()


def declares_itself(source: Source) -> bool:
    return _banner(source)[1][0] == "%%matrixmarket"


def read(source: Source) -> Matrix:
    line, banner = _banner(source)
    match banner:
        case [
            "%%matrixmarket",
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "double" | "integer" | "unsigned-integer" | "pattern" as field,
            symmetry,
        ] if symmetry in _MIRRORS:
            mirror, lines = _MIRRORS[symmetry], source.lines("%")
        case _:
            found = " ".join(banner)[:60]
            raise source.error(line, f"expected the banner of a real matrix, but found {found!r}")
    line, text = lines.expect("the matrix's shape")
    shape = [numbers.count(source, line, token, "a size") for token in text.split()]
    if len(shape) != 2 + (layout == "coordinate") or shape[0] != shape[1]:
        raise source.error(line, f"expected the sizes of a square matrix, not {text[:40]!r}")
    size = numbers.size(source, line, str(shape[0]), "the size")
    if layout == "coordinate":
        count = shape[2]
        ends, values = numbers.entries(lines, count, range(1, size + 1), 2, field != "pattern")
        rows, columns = ends.T
    else:
        count = size * (size + mirror) // 2 if mirror else size**2
        values = numbers.entries(lines, count, range(0), axes=0)[1]
        columns, rows = np.triu_indices(size, {0: -size, 1: 0, -1: 1}[mirror])
    numbers.require_end(lines, f"{count} entries")
    # x'Qx sees only the sum of an entry and its mirror image.
    values = arrays.weights(values, "the weights") * np.where(rows == columns, 1, 1 + mirror)
    return arrays.from_triples(size, rows, columns, values)

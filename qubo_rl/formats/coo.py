"""dimod's COO: `i j weight`, counted from 0, in bits or, after `# vartype=SPIN`, in spins."""

import re

import numpy as np
from scipy import sparse

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.problems import Ising, Problem, Qubo, arrays

VARTYPE = re.compile(r"^[ \t]*#.*?vartype[ \t]*[:=][ \t]*(\S*)", re.I | re.M)


def _holds_spins(source: Source) -> bool:
    found = VARTYPE.search(source.text[: numbers.HEAD])
    name = found[1].upper().removeprefix("VARTYPE.") if found else "BINARY"
    if found and name not in ("BINARY", "SPIN"):
        line = source.text.count("\n", 0, found.start()) + 1
        raise source.error(line, f"the vartype must be BINARY or SPIN, not {found[1][:40]!r}")
    return name == "SPIN"


def read(source: Source) -> Qubo | Ising:
    spins, offset = _holds_spins(source), numbers.noted_offset(source)
    ends, weights = numbers.entries(source.lines(), None, range(numbers.MOST_VARIABLES))
    matrix = arrays.from_triples(int(ends.max(initial=-1)) + 1, ends[:, 0], ends[:, 1], weights)
    if not spins:
        return Qubo(matrix, offset)
    return Ising(matrix.diagonal(), sparse.triu(arrays.symmetrised(matrix)), offset)


def text_of(problem: Problem) -> str:
    """Every variable has a line, as nothing else gives the size."""
    if isinstance(problem, Ising):
        name, linear, pairs = "SPIN", problem.fields, arrays.symmetrised(problem.couplings)
        offset = problem.offset + problem.couplings.diagonal().sum().item()  # s·s = 1
    else:
        qubo = problem.qubo
        name, linear, pairs, offset = "BINARY", qubo.linear, qubo.upper_triangle(), qubo.offset
    upper, every = sparse.coo_array(sparse.triu(pairs, k=1)), np.arange(len(linear))
    return (
        f"# vartype={name}\n"
        + numbers.offset_note("#", offset)
        + numbers.entry_lines(every, every, linear)
        + numbers.entry_lines(upper.row, upper.col, upper.data)
    )

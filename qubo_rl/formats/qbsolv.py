"""qbsolv's layout: `p qubo topology maxNodes nNodes nCouplers`, then `i j weight`, from 0."""

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.problems import Qubo, arrays

_HEADER = "p qubo TOPOLOGY maxNodes nNodes nCouplers"


def read(source: Source) -> Qubo:
    # The header holds a c of its own, in "unconstrained", so comments are skipped by line here.
    lines = ((line, text) for line, text in source.lines() if text[0] not in "cC")
    line, text = next(lines, (1, ""))
    header = text.lower().split()
    if len(header) != 6 or header[:2] != ["p", "qubo"]:
        raise source.error(line, f"expected {_HEADER!r}, but found {text[:40]!r}")
    if header[2] not in ("0", "unconstrained"):
        raise source.error(line, f"the topology must be 0 or unconstrained, not {header[2]!r}")
    size, nodes, couplers = (
        numbers.count(source, line, token, what)
        for token, what in zip(header[3:], _HEADER.split()[3:], strict=True)
    )
    ends, weights = numbers.triples(source, line, nodes + couplers, range(size), "cC#")
    return Qubo(arrays.from_triples(size, ends[:, 0], ends[:, 1], weights))


def text_of(qubo: Qubo) -> str:
    if qubo.offset:
        raise InputError(f"the qbsolv format has no place for the offset, {qubo.offset}")
    entries = qubo.upper_triangle().tocoo()
    coupler = entries.row != entries.col
    order = np.lexsort((entries.col, entries.row, coupler))  # the format lists nodes first
    columns = (part[order].tolist() for part in (entries.row, entries.col, entries.data))
    header = f"p qubo 0 {qubo.num_variables} {(~coupler).sum()} {coupler.sum()}\n"
    return header + "".join(f"{i} {j} {weight}\n" for i, j, weight in zip(*columns, strict=True))

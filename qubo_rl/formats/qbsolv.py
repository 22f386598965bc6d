"""qbsolv's layout: `p qubo topology maxNodes nNodes nCouplers`, then `i j weight`, from 0."""

import numpy as np

from qubo_rl.formats import numbers
from qubo_rl.formats.source import Source
from qubo_rl.problems import Qubo, arrays

_HEADER = "p qubo TOPOLOGY maxNodes nNodes nCouplers"


def read(source: Source) -> Qubo:
    # The header holds a c of its own, in "unconstrained", so comments up to it go by line.
    lines, text = source.lines(), "c"
    while text[0] in "cC":
        line, text = lines.expect(repr(_HEADER))
    header, lines.comments = text.lower().split(), "cC#"
    if len(header) != 6 or header[:2] != ["p", "qubo"]:
        raise source.error(line, f"expected {_HEADER!r}, but found {text[:40]!r}")
    if header[2] not in ("0", "unconstrained"):
        raise source.error(line, f"the topology must be 0 or unconstrained, not {header[2]!r}")
    size = numbers.size(source, line, header[3], "maxNodes")
    nodes = numbers.count(source, line, header[4], "nNodes")
    count = nodes + numbers.count(source, line, header[5], "nCouplers")
    ends, weights = numbers.entries(lines, count, range(size))
    numbers.require_end(lines, f"{count} entries")
    found = (ends[:, 0] == ends[:, 1]).sum()
    if found != nodes:
        raise source.error(line, f"nNodes is {nodes}, but {found} entries are on the diagonal")
    return Qubo(
        arrays.from_triples(size, ends[:, 0], ends[:, 1], weights), numbers.noted_offset(source)
    )


def text_of(qubo: Qubo) -> str:
    entries = qubo.upper_triangle().tocoo()
    coupler = entries.row != entries.col
    order = np.lexsort((entries.col, entries.row, coupler))  # the format lists nodes first
    header = f"p qubo 0 {qubo.num_variables} {(~coupler).sum()} {coupler.sum()}\n"
    body = numbers.entry_lines(entries.row[order], entries.col[order], entries.data[order])
    return numbers.offset_note("c", qubo.offset) + header + body

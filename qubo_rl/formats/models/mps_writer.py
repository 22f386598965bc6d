"""Writing a model in free MPS."""

import math
from collections.abc import Iterator

from scipy import sparse

from qubo_rl.formats.models.spelling import Spelling, for_mps, number, stated_bounds
from qubo_rl.models import Model

_KINDS = {"=": "E", ">=": "G", "<=": "L"}
_NO_BOUND = 1e30


def text_of(model: Model) -> str:
    spelt = Spelling(model, for_mps)
    names = spelt.variables
    lines = [*spelt.changes("MPS", "*"), "NAME model"]
    if model.sense == "max":
        lines += ["OBJSENSE", " MAX"]
    lines += ["ROWS", f" N {spelt.objective}"]
    lines += [f" {_KINDS[side.relation]} {side.name}" for side in spelt.sides]
    lines += ["COLUMNS", *_columns(model, spelt), "RHS"]
    if model.offset:
        lines.append(f" RHS {spelt.objective} {number(-model.offset)}")
    lines += [f" RHS {side.name} {number(side.value)}" for side in spelt.sides if side.value]
    lines += ["BOUNDS", *_bounds(model, names)]
    if spelt.sets:
        lines.append("SOS")
    for name, order, members in zip(spelt.sets, model.sets.order, model.sets.each(), strict=True):
        lines.append(f" S{order} {name}")
        lines += [f"    {names[at]} {weight}" for weight, at in enumerate(members, start=1)]
    pairs = sparse.coo_array(model.quadratic)
    if pairs.nnz:
        lines.append("QUADOBJ")
        for i, j, value in zip(pairs.row, pairs.col, pairs.data, strict=True):
            lines.append(f" {names[i]} {names[j]} {number(value * (1 + (i == j)))}")
    for side in spelt.sides if model.products.size else ():
        own = model.products.of_row(side.row)
        if own.size:
            lines.append(f"QCMATRIX {side.name}")
        for _, i, j, value in zip(*own, strict=True):
            halves = sorted({(i, j), (j, i)})
            lines += [f" {names[a]} {names[b]} {number(value / len(halves))}" for a, b in halves]
    bits = {row: f"{names[bit]} {value}" for row, bit, value in zip(*model.indicators, strict=True)}
    if bits:
        lines.append("INDICATORS")
    lines += [f" IF {side.name} {bits[side.row]}" for side in spelt.sides if side.row in bits]
    return "\n".join([*lines, "ENDATA\n"])


def _columns(model: Model, spelt: Spelling) -> Iterator[str]:
    columns, is_whole = model.rows[[side.row for side in spelt.sides]].tocsc(), False
    for at, name in enumerate(spelt.variables):
        if is_whole == model.is_continuous[at]:
            is_whole = not is_whole
            yield f" MARKER 'MARKER' '{'INTORG' if is_whole else 'INTEND'}'"
        span = slice(columns.indptr[at], columns.indptr[at + 1])
        if model.linear[at] or span.start == span.stop:
            yield f" {name} {spelt.objective} {number(model.linear[at])}"
        for row, value in zip(columns.indices[span], columns.data[span], strict=True):
            yield f" {name} {spelt.sides[row].name} {number(value)}"
    if is_whole:
        yield " MARKER 'MARKER' 'INTEND'"


def _bounds(model: Model, names: list[str]) -> Iterator[str]:
    """An integer's upper bound is always given, as readers differ on its default."""
    semi = set(model.semi.variable.tolist())
    for at, (name, lower, upper) in enumerate(zip(names, *stated_bounds(model), strict=True)):
        if lower:
            yield f" MI BND {name}" if math.isinf(lower) else f" LO BND {name} {number(lower)}"
        if at in semi:
            yield f" SC BND {name} {min(upper, _NO_BOUND)}"
        elif math.isfinite(upper):
            yield f" UP BND {name} {number(upper)}"
        elif lower == -math.inf or not model.is_continuous[at]:
            yield f" PL BND {name}"

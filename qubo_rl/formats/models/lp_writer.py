"""Writing a model in CPLEX's LP format."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.formats.models.spelling import Spelling, constant_name, for_lp, number, stated_bounds
from qubo_rl.models import Model
from qubo_rl.models.statement import Kind

CONSTANT_NOTE = "stands for the objective's constant"
_TERMS_A_LINE = 6


def text_of(model: Model) -> str:
    spelt = Spelling(model, for_lp)
    names = spelt.variables
    # Every variable is listed, with a 0 if need be, as readers number them by first appearance.
    terms = [
        f"{number(value, '+')} {name}" for value, name in zip(model.linear, names, strict=True)
    ]
    lines, constant = spelt.changes("LP", "\\"), constant_name(names)
    if model.offset:  # Gurobi would take a bare number for a variable
        lines.insert(0, f"\\ {constant} {CONSTANT_NOTE}")
        terms.append(f"{number(model.offset, '+')} {constant}")
    pairs = sparse.coo_array(model.quadratic)
    if pairs.nnz:
        terms += ["+ [", *_products(names, pairs.row, pairs.col, 2 * pairs.data), "] / 2"]
    lines += ["Minimize" if model.sense == "min" else "Maximize"]
    lines += [_wrapped([f"{spelt.objective}:", *terms]), "Subject To", *_rows(model, spelt)]
    is_bit, (lower, upper) = model.kinds == Kind.BIT, stated_bounds(model)
    if model.offset or not is_bit.all():
        lines.append("Bounds")
        for at in np.flatnonzero(~is_bit):
            lines.append(f" {number(lower[at])} <= {names[at]} <= {number(upper[at])}")
    if model.offset:
        lines.append(f" {constant} = 1")
    for section, members in [
        ("General", np.flatnonzero(~is_bit & ~model.is_continuous)),
        ("Binary", np.flatnonzero(is_bit)),
        ("Semi-continuous", np.setdiff1d(model.semi.variable, np.flatnonzero(is_bit))),
    ]:
        lines += [section, _wrapped([names[at] for at in members])] if len(members) else []
    if spelt.sets:
        lines.append("SOS")
    for name, order, members in zip(spelt.sets, model.sets.order, model.sets.each(), strict=True):
        weighted = (f"{names[at]}:{weight}" for weight, at in enumerate(members, start=1))
        lines.append(_wrapped([f"{name}: S{order}::", *weighted]))
    return "\n".join([*lines, "End\n"])


def _rows(model: Model, spelt: Spelling) -> Iterator[str]:
    rows, names = model.rows, spelt.variables
    conditions = {
        row: f" {names[bit]} = {value} ->"
        for row, bit, value in zip(*model.indicators, strict=True)
    }
    for at, relation, value, label in spelt.sides:
        span = slice(rows.indptr[at], rows.indptr[at + 1])
        entries = zip(rows.data[span], rows.indices[span], strict=True)
        terms = [f"{number(each, '+')} {names[column]}" for each, column in entries]
        if model.products.size and (own := model.products.of_row(at)).size:
            terms += ["+ [", *_products(names, *own[1:]), "]"]
        terms = terms or [f"0 {name}" for name in names[:1]]
        yield _wrapped([f"{label}:{conditions.get(at, '')}", *terms, f"{relation} {number(value)}"])


def _products(names: list[str], ones: Any, others: Any, values: Any) -> Iterator[str]:
    for i, j, value in zip(ones, others, values, strict=True):
        yield f"{number(value, '+')} {names[i]} " + ("^2" if i == j else f"* {names[j]}")


def _wrapped(words: list[str]) -> str:
    starts = range(0, len(words), _TERMS_A_LINE)
    return "\n".join(" " + " ".join(words[at : at + _TERMS_A_LINE]) for at in starts)

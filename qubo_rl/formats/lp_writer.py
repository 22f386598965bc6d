"""Writing a model in CPLEX's LP format."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from qubo_rl.problems import Model

_UNSAFE = re.compile(r"[^A-Za-z0-9!#$%&(),.?@_{}~]")
# What a reader would take for a number or a keyword.
_MISLEADING = re.compile(
    r"[\d.]|$|e[\de]|inf|nan|(e|min\w*|max\w*|subject|such|st\.?|s\.t\.|bounds?|gen(erals?|cons)?"
    r"|integers?|bin(ary|aries)?|semis?|sos[12]?|pwl(obj)?|lazy|user|free|end)$",
    re.I,
)
_LONGEST_NAME, _TERMS_A_LINE = 200, 6


def text_of(model: Model) -> str:
    """A range becomes two rows, as not all readers take one. Unsafe names are mended."""
    names = _names(model.labels or (f"x{at}" for at in range(model.num_variables)))
    # Every variable is listed, with a 0 if need be, as readers number them by first appearance.
    terms = [
        f"{_number(value, '+')} {name}" for value, name in zip(model.linear, names, strict=True)
    ]
    if model.offset:
        terms.append(_number(model.offset, "+"))
    if (pairs := sparse.coo_array(model.quadratic)).nnz:
        terms.append("+ [")
        for i, j, value in zip(*pairs.coords, pairs.data, strict=True):
            terms.append(
                f"{_number(2 * value, '+')} {names[i]} " + ("^ 2" if i == j else f"* {names[j]}")
            )
        terms.append("] / 2")
    is_bit = (model.lower == 0) & (model.upper == 1)
    bits, integers = ([names[at] for at in np.flatnonzero(kind)] for kind in (is_bit, ~is_bit))
    bounds = zip(model.lower[~is_bit], integers, model.upper[~is_bit], strict=True)
    lines = ["Minimize" if model.sense == "min" else "Maximize", _wrapped(["obj:", *terms])]
    lines += ["Subject To", *_rows(model, names)]
    if integers:
        lines += ["Bounds", *(f" {lower} <= {name} <= {upper}" for lower, name, upper in bounds)]
        lines += ["General", _wrapped(integers)]
    if bits:
        lines += ["Binary", _wrapped(bits)]
    return "\n".join([*lines, "End\n"])


def _rows(model: Model, names: list[str]) -> Iterator[str]:
    rows, sides = model.rows, []
    for at, (low, high) in enumerate(zip(model.low, model.high, strict=True)):
        own = [("=", low)] if low == high else [(">=", low), ("<=", high)]
        sides += [(at, relation, value) for relation, value in own if np.isfinite(value)]
    labels = _names(model.row_name(at) for at, *_ in sides)
    for label, (at, relation, value) in zip(labels, sides, strict=True):
        span = slice(rows.indptr[at], rows.indptr[at + 1])
        entries = zip(rows.data[span], rows.indices[span], strict=True)
        terms = [f"{_number(each, '+')} {names[column]}" for each, column in entries]
        empty = [f"0 {name}" for name in names[:1]]
        yield _wrapped([f"{label}:", *(terms or empty), f"{relation} {_number(value)}"])


def _names(labels: Iterable[object]) -> list[str]:
    names: dict[str, None] = {}
    for label in labels:
        name = _UNSAFE.sub("_", str(label))[:_LONGEST_NAME]
        name = f"_{name}" if _MISLEADING.match(name) else name
        while name in names:
            name = f"{name}_{len(names)}"
        names[name] = None
    return list(names)


def _number(value: float, sign: str = "") -> str:
    return f"{int(value) if value == int(value) else float(value):{sign}}"


def _wrapped(words: list[str]) -> str:
    starts = range(0, len(words), _TERMS_A_LINE)
    return "\n".join(" " + " ".join(words[at : at + _TERMS_A_LINE]) for at in starts)

"""Writing a model in CPLEX's LP format."""

import json
import re
import warnings
from collections.abc import Iterable, Iterator

import numpy as np
from scipy import sparse

from qubo_rl.errors import SolveWarning
from qubo_rl.problems import Model, Problem
from qubo_rl.problems.model import Kind

_UNSAFE = re.compile(r"[^\w!#$%&(),.?@{}~]")
_BRACKETS = str.maketrans("[]", "()")  # which HiGHS, SCIP and dimod do not read in a name
# What a reader would take for a number or a keyword.
_MISLEADING = re.compile(
    r"[\d.]|$|e[\de]|inf|nan|(e|min\w*|max\w*|subject|such|st\.?|s\.t\.|bounds?|gen(erals?|cons)?"
    r"|integers?|bin(ary|aries)?|semis?|sos[12]?|pwl(obj)?|lazy|user|free|end)$",
    re.I,
)
_LONGEST_NAME, _TERMS_A_LINE, _MOST_NAMED = 200, 6, 3

_Side = tuple[int, str, float]  # a row, a relation and a number


def text_of(model: Model) -> str:
    """A range becomes two rows, as not all readers take one. Unsafe names are mended."""
    names, sides = variable_names(model), _sides(model)
    row_names = _names(model.row_name(at) for at, *_ in sides)
    pairs = [*zip(map(str, model.labels or names), names, strict=True)]
    if model.has_row_names:
        pairs += zip((model.row_name(at) for at, *_ in sides), row_names, strict=True)
    # Every variable is listed, with a 0 if need be, as readers number them by first appearance.
    terms = [
        f"{_number(value, '+')} {name}" for value, name in zip(model.linear, names, strict=True)
    ]
    if model.offset:
        terms.append(_number(model.offset, "+"))
    if (products := sparse.coo_array(model.quadratic)).nnz:
        terms.append("+ [")
        for i, j, value in zip(*products.coords, products.data, strict=True):
            terms.append(
                f"{_number(2 * value, '+')} {names[i]} " + ("^ 2" if i == j else f"* {names[j]}")
            )
        terms.append("] / 2")
    is_bit = model.kinds == Kind.BIT
    bits, integers = ([names[at] for at in np.flatnonzero(kind)] for kind in (is_bit, ~is_bit))
    bounds = zip(model.lower[~is_bit], integers, model.upper[~is_bit], strict=True)
    lines = _changes(pairs)
    lines += ["Minimize" if model.sense == "min" else "Maximize", _wrapped(["obj:", *terms])]
    lines += ["Subject To", *_rows(model, names, sides, row_names)]
    if integers:
        lines += ["Bounds", *(f" {lower} <= {name} <= {upper}" for lower, name, upper in bounds)]
        lines += ["General", _wrapped(integers)]
    if bits:
        lines += ["Binary", _wrapped(bits)]
    return "\n".join([*lines, "End\n"])


def variable_names(problem: Problem) -> list[str]:
    return _names(problem.labels or (f"x{at}" for at in range(problem.num_variables)))


def _changes(pairs: list[tuple[str, str]]) -> list[str]:
    """A comment for each name that is written otherwise, and one warning."""
    changed = [(json.dumps(old), new) for old, new in pairs if old != new]
    if changed:
        some = ", ".join(f"{old[:60]} is {new}" for old, new in changed[:_MOST_NAMED])
        cause = f"{len(changed):,} name(s) had to change for LP, and the file's comments list them"
        warnings.warn(f"{cause}: {some}", SolveWarning, stacklevel=2)
    return [f"\\ {new} was {old}" for old, new in changed]


def _sides(model: Model) -> list[_Side]:
    sides = []
    for at, (low, high) in enumerate(zip(model.low, model.high, strict=True)):
        own = [("=", low)] if low == high else [(">=", low), ("<=", high)]
        sides += [(at, relation, value) for relation, value in own if np.isfinite(value)]
    return sides


def _rows(model: Model, names: list[str], sides: list[_Side], labels: list[str]) -> Iterator[str]:
    rows = model.rows
    for label, (at, relation, value) in zip(labels, sides, strict=True):
        span = slice(rows.indptr[at], rows.indptr[at + 1])
        entries = zip(rows.data[span], rows.indices[span], strict=True)
        terms = [f"{_number(each, '+')} {names[column]}" for each, column in entries]
        empty = [f"0 {name}" for name in names[:1]]
        yield _wrapped([f"{label}:", *(terms or empty), f"{relation} {_number(value)}"])


def _names(labels: Iterable[object]) -> list[str]:
    """A name that is safe stays as it is, whatever the others become."""
    given = list(map(str, labels))
    reserved, taken = set(given), set()
    names: list[str] = []
    for label in given:
        name = _UNSAFE.sub("_", label.translate(_BRACKETS))[:_LONGEST_NAME]
        name = f"_{name}" if _MISLEADING.match(name) else name
        while name in taken or (name != label and name in reserved):
            name = f"{name}_{len(names)}"
        names.append(name)
        taken.add(name)
    return names


def _number(value: float, sign: str = "") -> str:
    return f"{int(value) if value == int(value) else float(value):{sign}}"


def _wrapped(words: list[str]) -> str:
    starts = range(0, len(words), _TERMS_A_LINE)
    return "\n".join(" " + " ".join(words[at : at + _TERMS_A_LINE]) for at in starts)

"""A model as a reader collects it, item by item and by name."""

import math
from array import array
from collections.abc import Hashable
from typing import Any, Literal

import numpy as np
from scipy import sparse

from qubo_rl import limits
from qubo_rl.errors import InputError
from qubo_rl.formats.source import Source
from qubo_rl.problems import Array, Model, feasibility
from qubo_rl.problems.rounding import EXACT

INFINITE = 1e20  # a side or a bound from which solvers' files mean that there is none
_BYTES_PER_CHARACTER = 30  # at the peak of reading a file of short terms


def unsupported(what: str) -> InputError:
    return InputError(f"{what}, which is not supported")


def side(value: float) -> float:
    return value if abs(value) < INFINITE else math.copysign(math.inf, value)


class Entries:
    """Of a sparse matrix. Those that repeat will add."""

    def __init__(self) -> None:
        self.rows, self.columns, self.values = array("q"), array("q"), array("d")

    def add(self, row: int, column: int, value: float) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)

    def extend(self, rows: list[int], columns: list[int], values: list[float]) -> None:
        self.rows.fromlist(rows)
        self.columns.fromlist(columns)
        self.values.fromlist(values)

    def matrix(self, rows: int, columns: int) -> Any:
        ends = np.asarray(self.rows), np.asarray(self.columns)
        return sparse.coo_array((np.asarray(self.values), ends), shape=(rows, columns))


class _Columns(dict[Hashable, int]):
    def __missing__(self, name: Hashable) -> int:
        self[name] = at = len(self)
        return at


class Draft:
    """A variable exists once `columns` is asked for it. It starts as continuous, from 0 up."""

    def __init__(self, source: Source) -> None:
        limits.require_bytes(len(source.data) * _BYTES_PER_CHARACTER, "parsing it")
        self.columns = _Columns()
        self.sense: Literal["min", "max"] = "min"
        self.offset = 0.0
        self.linear, self.quadratic, self.entries = Entries(), Entries(), Entries()
        self.row_names: list[str] = []
        self.low, self.high = array("d"), array("d")
        self.lower: dict[int, float] = {}
        self.upper: dict[int, float] = {}
        self.integers: set[int] = set()
        self.bits: list[int] = []  # among those; bounds that fix one stay

    def add_row(self, name: str, low: float, high: float) -> int:
        self.row_names.append(name)
        self.low.append(low)
        self.high.append(high)
        return len(self.row_names) - 1

    def model(self) -> Model:
        labels, size = list(self.columns), len(self.columns)
        lower, upper = np.zeros(size), np.full(size, np.inf)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        lower[self.bits], upper[self.bits] = (
            lower[self.bits].clip(0),
            upper[self.bits].clip(None, 1),
        )
        # Modelling tools write a constant as a continuous variable that is fixed.
        is_whole = ((lower == upper) & (lower == np.rint(lower))) | (lower > upper)
        is_whole[list(self.integers)] = True
        for at in np.flatnonzero(~is_whole)[:1]:
            raise unsupported(f"the variable {labels[at]!r} is continuous")
        if abs(self.offset) >= EXACT:
            raise InputError("the objective's constant must be below 2^53 for exact arithmetic")
        rows = self.entries.matrix(len(self.row_names), size)
        sides = np.asarray(self.low), np.asarray(self.high)
        return Model(
            self.quadratic.matrix(size, size),
            linear=self.linear.matrix(1, size).toarray()[0],
            offset=self.offset,
            sense=self.sense,
            **uncrossed(rows, *sides, lower, upper, labels, self.row_names),
        )


def uncrossed(
    rows: Any, low: Array, high: Array, lower: Array, upper: Array, labels: Any, names: list[str]
) -> dict[str, Any]:
    """Keywords for `Model`, which refuses sides and bounds that cross.

    In a file they are no mistake of syntax, but an infeasible model. So they become two rows.
    """
    first, last = feasibility.whole_bounds(lower, upper)
    crossed, empty = np.flatnonzero(low > high), np.flatnonzero(first > last)
    if len(crossed) or len(empty):
        own = sparse.eye_array(len(lower), format="csr")[empty]
        rows = sparse.vstack([rows, sparse.csr_array(rows)[crossed], own, own])
        unlimited = np.full(len(empty), np.inf)
        tops, high = high[crossed], np.where(low > high, np.inf, high)
        high = np.concatenate([high, tops, unlimited, upper[empty]])
        low = np.concatenate([low, np.full(len(crossed), -np.inf), lower[empty], -unlimited])
        names = [*names, *(names[at] for at in crossed)]
        names += [f"{end}_bound({labels[at]})" for end in ("lower", "upper") for at in empty]
        lower, upper = np.minimum(first, last), np.maximum(first, last)
    bounds = {"lower": lower, "upper": upper, "labels": labels}
    return {"rows": rows, "low": low, "high": high, "row_names": names} | bounds

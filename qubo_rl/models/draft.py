"""A model as a reader collects it, item by item and by name."""

import math
from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import Any, Literal

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.models import feasibility
from qubo_rl.models.model import Model
from qubo_rl.models.offenders import Offenders, Refusal, refuse
from qubo_rl.models.quadratic_rows import Products
from qubo_rl.models.rounding import EXACT, decimal_sum
from qubo_rl.problems.arrays import Array
from qubo_rl.system import limits

_SPACE_OR_LETTER = "\udca0"  # the byte A0 of a file that is not UTF-8
_BYTES_PER_CHARACTER = 30  # at the peak of reading a file of short terms


def side(value: float) -> float:
    return math.copysign(math.inf, value) if abs(value) >= feasibility.INFINITE else value


def sides(low: float | None, high: float | None) -> tuple[float, float]:
    """Of a row or a variable, in a library that has None for an open one."""
    return -math.inf if low is None else side(low), math.inf if high is None else side(high)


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

    def __init__(self, characters: int = 0) -> None:
        limits.require_bytes(characters * _BYTES_PER_CHARACTER, "parsing it")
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
        self.semi: set[int] = set()
        self.products: dict[int, Entries] = defaultdict(Entries)  # of each quadratic row
        self.indicators: dict[int, tuple[int, int]] = {}
        self._sets: list[tuple[int, list[tuple[float, int]], str]] = []
        self._offenders: Offenders = defaultdict(list)

    def add_variable(self, key: Hashable, lower: float | None, upper: float | None) -> int:
        at = self.columns[key]
        self.lower[at], self.upper[at] = sides(lower, upper)
        return at

    def add_terms(
        self,
        row: int | None,
        linear: Iterable[tuple[int, float]],
        products: Iterable[tuple[int, int, float]],
    ) -> None:
        """To a row, or else to the objective."""
        for column, value in linear:
            (self.linear if row is None else self.entries).add(row or 0, column, value)
        for term in products:
            (self.quadratic if row is None else self.products[row]).add(*term)

    def add_row(self, name: str, low: float, high: float, constant: float = 0) -> int:
        """`constant` stands among its terms."""
        if math.isnan(low) or math.isnan(high) or not math.isfinite(constant):
            self.refuse("rows with a side that is NaN, or a constant that is not finite", name)
            low, high, constant = -math.inf, math.inf, 0
        self.row_names.append(name)
        self.low.append(decimal_sum(low, -constant))
        self.high.append(decimal_sum(high, -constant))
        return len(self.row_names) - 1

    def add_set(
        self, name: str | None, order: int, members: Iterable[tuple[float, int]] = ()
    ) -> list[tuple[float, int]]:
        """An SOS. Returns its list of weights and variables, to which more may be added."""
        self._sets.append((order, list(members), name or f"SOS{len(self._sets) + 1}"))
        return self._sets[-1][1]

    def refuse(self, kinds: str, name: object) -> None:
        """Note what cannot be taken. `model` then reports all of it."""
        if repr(name) not in self._offenders[kinds][-1:]:  # it may take several lines
            self._offenders[kinds].append(repr(name))

    def model(self, labels: list[Any] | None = None) -> Model:
        try:
            model = self._model(labels or list(self.columns))
        except Refusal as error:
            refuse(self._offenders | error.offenders)
        refuse(self._offenders)
        return model

    def _model(self, labels: list[Any]) -> Model:
        size = len(labels)
        lower, upper = np.zeros(size), np.full(size, np.inf)
        lower[list(self.lower)] = list(self.lower.values())
        upper[list(self.upper)] = list(self.upper.values())
        unknown = np.flatnonzero(np.isnan(lower) | np.isnan(upper))
        doubtful = [each for each in labels if isinstance(each, str) and _SPACE_OR_LETTER in each]
        refuse(
            {
                "variables with a bound that is NaN": [repr(labels[at]) for at in unknown],
                "names with a byte that is a space in some code pages": list(map(repr, doubtful)),
            }
        )
        lower[self.bits], upper[self.bits] = lower[self.bits].clip(0), upper[self.bits].clip(max=1)
        # Modelling tools write a constant as a continuous variable that is fixed.
        is_whole = (lower == upper) & (lower == np.rint(lower))
        is_whole[list(self.integers)] = True
        if abs(self.offset) >= EXACT:
            raise InputError("the objective's constant must be below 2^53 for exact arithmetic")
        rows = self.entries.matrix(len(self.row_names), size)
        parts = [
            (np.full(len(each.rows), row), each.rows, each.columns, each.values)
            for row, each in self.products.items()
        ]
        is_semi = np.isin(np.arange(size), list(self.semi))
        variables = lower, upper, ~is_whole, is_semi
        sides = np.asarray(self.low), np.asarray(self.high)
        return Model(
            self.quadratic.matrix(size, size),
            linear=self.linear.matrix(1, size).toarray()[0],
            offset=self.offset,
            sense=self.sense,
            indicators=self.indicators,
            sos=[
                (order, [at for _, at in sorted(members, key=lambda each: each[0])], name)
                for order, members, name in self._sets
            ],
            products=Products.of(*map(np.concatenate, zip(*parts, strict=True))),
            **uncrossed(
                rows, sides, variables, labels, self.row_names, {*self.products, *self.indicators}
            ),
        )


def uncrossed(
    rows: Any,
    sides: tuple[Array, Array],
    variables: tuple[Array, Array, Array, Array],
    labels: Any,
    names: list[str],
    special: Iterable[int],
) -> dict[str, Any]:
    """Keywords for `Model`, which refuses sides and bounds that cross.

    In a file they are no mistake of syntax, but an infeasible model. So they become two rows,
    unless a row is `special`, and is more than its linear terms.
    """
    (low, high), (lower, upper, is_continuous, is_semi) = sides, variables
    first, last = feasibility.rounded_bounds(lower, upper, is_continuous)
    is_zero = is_semi & (first > last)
    lower, upper, first, last = (np.where(is_zero, 0, each) for each in (lower, upper, first, last))
    crossed = np.setdiff1d(np.flatnonzero(low > high), np.fromiter(special, np.int64))
    empty = np.flatnonzero(first > last)
    if len(empty) or len(crossed):
        own = sparse.eye_array(len(lower), format="csr")[empty]
        rows = sparse.vstack([rows, sparse.csr_array(rows)[crossed], own, own])
        unlimited, tops, high = np.full(len(empty), np.inf), high[crossed], high.copy()
        high[crossed] = np.inf
        high = np.concatenate([high, tops, unlimited, upper[empty]])
        low = np.concatenate([low, np.full(len(crossed), -np.inf), lower[empty], -unlimited])
        names = [*names, *(names[at] for at in crossed)]
        names += [f"{end}_bound({labels[at]})" for end in ("lower", "upper") for at in empty]
        lower, upper = np.minimum(first, last), np.maximum(first, last)
    kinds = np.array(["integer", "continuous", "semi-integer", "semi-continuous"])
    domains = {"lower": lower, "upper": upper, "kinds": kinds[is_continuous + 2 * is_semi]}
    return {"rows": rows, "low": low, "high": high, "row_names": names, "labels": labels} | domains

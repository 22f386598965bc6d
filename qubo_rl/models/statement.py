"""What a model states, checked and in one form, and what follows from that alone."""

from collections.abc import Hashable, Mapping, Sequence
from enum import IntEnum
from functools import cached_property
from types import EllipsisType
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.models import arguments as given
from qubo_rl.models import feasibility, rounding
from qubo_rl.models.logic import Indicators, Sets
from qubo_rl.models.quadratic_rows import Products
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.base import Number

FAR = 1e6  # stands for an infinite bound, where only the size of things is wanted


class Kind(IntEnum):
    BIT = 0  # 0 or 1
    NARROW = 1  # one value, or two others; a search flips it as it does a bit
    INTEGER = 2
    CONTINUOUS = 3


class Statement:
    def __init__(
        self,
        objective: Any,
        rows: Any = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        *,
        linear: ArrayLike | None = None,
        offset: Number = 0,
        lower: ArrayLike | None = 0,
        upper: ArrayLike | EllipsisType | None = ...,
        kinds: Any = "integer",
        sense: Literal["min", "max"] = "min",
        labels: Sequence[Hashable] | None = None,
        row_names: Sequence[str] | None = None,
        soft: ArrayLike | None = None,
        squared: ArrayLike = False,
        products: Mapping[int, Any] | Products | None = None,
        indicators: Mapping[int, tuple[int, int]] | Indicators | None = None,
        sos: Sequence[Any] | None = None,
    ) -> None:
        if sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
        self.sense, self.offset = sense, arrays.scalar(offset, "the offset")
        self.linear, self.quadratic = given.objective(objective, linear)
        size = len(self.linear)
        self.rows = given.rows(rows, size)
        count = self.rows.shape[0]
        self.labels = given.names(labels, size, "labels")
        if self.labels is not None and len(set(self.labels)) < size:
            raise InputError("no two variables may have the same label")
        self._row_names = given.names(row_names, count, "row names")
        if upper is ...:
            upper = given.usual_upper(kinds, size)
        stated = given.each(lower, size, "lower", -np.inf), given.each(upper, size, "upper", np.inf)
        first, last, self.is_continuous, self.semi = given.variables(kinds, *stated)
        # Which have a bound that is stated, though it is too far for a search to reach.
        self.has_far_bound = feasibility.is_far(np.stack(stated)).any(axis=0)
        self._set_bounds(first, last)
        self.products = Products.given(products, count, size)
        self.indicators, self.sets = (
            Indicators.given(indicators, count, size),
            Sets.given(sos, size),
        )
        self._fold_squares()
        self.low = self._side(given.each(low, count, "low", -np.inf))
        self.high = self._side(given.each(high, count, "high", np.inf))
        self.soft = given.each(soft, count, "soft", np.inf)
        self.squared = given.each(squared, count, "squared", 0) != 0
        self._check()

    def _side(self, given: Array) -> Array:
        return np.where(self.is_whole, feasibility.nearly_whole(given), given)

    def _set_bounds(self, lower: Array, upper: Array) -> None:
        far = np.where(self.is_continuous, feasibility.INFINITE, rounding.EXACT)
        is_empty = (lower > upper) | (lower >= far) | (upper <= -far)
        if is_empty.any():
            at = is_empty.argmax()
            value = "value" if self.is_continuous[at] else "whole value"
            raise InputError(f"the bounds of {self.name(at)} leave it no {value}")
        # Whether it has a finite number of states.
        self.is_discrete = bool(np.isfinite(upper - lower).all() and not self.is_continuous.any())
        kind = np.int64 if self.is_discrete else np.float64
        self.lower, self.upper = lower.astype(kind), upper.astype(kind)

    def _fold_squares(self) -> None:
        """A bit is its own square."""
        squares = self.quadratic.diagonal() * self.is_bit
        if squares.any():
            self.linear = self.linear + squares
            self.quadratic = (self.quadratic - sparse.diags_array(squares)).tocsr()
        row, one, other, value = self.products
        own = (one == other) & self.is_bit[one]
        if own.any():
            more = sparse.csr_array((value[own], (row[own], one[own])), self.rows.shape)
            self.rows, self.products = self.rows + more, self.products.among(~own)

    def _check(self) -> None:
        for wrong, cause in [
            ((self.low == np.inf) | (self.high == -np.inf), "must reach infinity"),
            (
                self.low > self.high + self.tolerance,
                "has a lower side that is above its upper side",
            ),
            (self.soft < 0, "has a negative price"),
        ]:
            if np.any(wrong):
                raise InputError(f"the row {self.row_name(np.argmax(wrong))!r} {cause}")
        others = self.indicators.bit[~self.is_bit[self.indicators.bit]]
        if len(others):
            raise InputError(f"{self.name(others[0])} is an indicator, so it must be binary")

    def name(self, variable: Any) -> str:
        """For a message."""
        return f"x[{variable}]" if self.labels is None else repr(self.labels[variable])

    @property
    def has_row_names(self) -> bool:
        return self._row_names is not None

    def row_name(self, row: Any) -> str:
        return f"row {row}" if self._row_names is None else str(self._row_names[row])

    @property
    def num_variables(self) -> int:
        return len(self.linear)

    @property
    def sign(self) -> int:
        """The objective times this is minimised."""
        return 1 if self.sense == "min" else -1

    @cached_property
    def dtype(self) -> type:
        """Of a state."""
        return np.float64 if self.is_continuous.any() else np.int64

    @property
    def is_bit(self) -> Array:
        """For each variable, whether it has no value but 0 or 1."""
        return np.asarray(~self.is_continuous & (self.lower >= 0) & (self.upper <= 1))

    @cached_property
    def kinds(self) -> Array:
        """Each variable's `Kind`."""
        narrow = np.where((self.lower == 0) & (self.upper == 1), Kind.BIT, Kind.NARROW)
        whole = np.where(self.upper - self.lower > 1, Kind.INTEGER, narrow)
        return np.where(self.is_continuous, Kind.CONTINUOUS, whole)

    @property
    def is_linear(self) -> bool:
        return not (self.quadratic.nnz or self.products.size or (self.squared & ~self.hard).any())

    @property
    def has_logic(self) -> bool:
        return bool(len(self.indicators.row) or len(self.sets.order) or len(self.semi.variable))

    @cached_property
    def hard(self) -> Array:
        return np.asarray(np.isinf(self.soft))

    @property
    def coefficients(self) -> Matrix:
        """The rows, with a further column for each product."""
        size = self.products.size
        if not size:
            return self.rows
        entries = self.products.value, (self.products.row, np.arange(size))
        more = sparse.csr_array(entries, (self.rows.shape[0], size))
        return sparse.hstack([self.rows, more], format="csr")

    @cached_property
    def is_mixed(self) -> Array:
        """For each row, whether it holds a continuous variable."""
        own, (_, one, other, _) = self.is_continuous, self.products
        if not own.any():
            return np.zeros(self.rows.shape[0], dtype=bool)
        return np.asarray(abs(self.coefficients) @ np.append(own, own[one] | own[other]) > 0)

    @cached_property
    def is_whole(self) -> Array:
        """For each row, whether all its coefficients and variables are."""
        marks = sparse.csr_array(self.coefficients, copy=True)
        marks.data = 1.0 * ~rounding.is_whole(marks.data)
        return np.asarray((arrays.row_sums(marks) == 0) & ~self.is_mixed)

    @property
    def has_whole_excess(self) -> Array:
        """For each row, whether its sides are whole too."""
        return np.asarray(
            self.is_whole & rounding.is_whole(self.low) & rounding.is_whole(self.high)
        )

    def box(self, far: float = FAR) -> tuple[Array, Array]:
        """The bounds, with each that is infinite or huge so far beyond 0 and the other."""
        lower, upper = 1.0 * self.lower, 1.0 * self.upper
        return (
            np.where(lower <= -rounding.EXACT, (upper.clip(max=0) - far).clip(lower), lower),
            np.where(upper >= rounding.EXACT, (lower.clip(0) + far).clip(max=upper), upper),
        )

    def magnitudes(self, values: Array) -> Array:
        """The sum of the magnitudes of each row's terms, in one state or in rows of them."""
        own = (abs(self.rows) @ abs(values).T).T
        if self.products.size:
            own = own + self.products.sums(abs(self.products.terms(values)), self.rows.shape[0])
        return np.asarray(own)

    @cached_property
    def reach(self) -> Array:
        """The most that each row's terms can sum to, in magnitude, but for infinite bounds."""
        return self.magnitudes(self.extents)

    @property
    def extents(self) -> Array:
        """The largest magnitude of each variable, but for an infinite bound."""
        return np.asarray(np.abs(self.box(1)).max(axis=0))

    @cached_property
    def tolerance(self) -> Array:
        """By how much each row may miss a side and still hold."""
        return feasibility.tolerance(self.coefficients, self.is_whole, self.is_mixed, self.reach)

    def loads(self, values: Array) -> Array:
        """Of one state, or of rows of them."""
        own = (self.rows @ values.T).T
        if self.products.size:
            own = own + self.products.sums(self.products.terms(values), len(self.low))
        return np.asarray(own)

    def load_range(self, *bounds: Array) -> tuple[Array, Array]:
        """The least and the most that each row can sum to, within these bounds or its own."""
        (lower, upper), count = bounds or (self.lower, self.upper), len(self.low)
        rising, falling = self.rows.maximum(0), self.rows.minimum(0)
        least, most = (
            self.products.sums(each, count) for each in self.products.ranges(lower, upper)
        )
        return least + rising @ lower + falling @ upper, most + rising @ upper + falling @ lower

    def nearest(self, values: ArrayLike) -> Array:
        """The state that is nearest to these numbers."""
        rounded = np.where(self.is_continuous, values, np.rint(values))
        return np.asarray(rounded.clip(self.lower, self.upper) + 0).astype(self.dtype)

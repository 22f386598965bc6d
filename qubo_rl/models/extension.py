"""Building another form of a model, by adding helper variables and rows to it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.models.logic import Indicators
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.view import View

if TYPE_CHECKING:
    from qubo_rl.models.model import Model


class Extension:
    """Its attributes start as the model's, and may be replaced before `view` is called.

    A helper follows the model's own variables, and is a function of those before it.
    """

    def __init__(self, model: Model) -> None:
        self._model, entries = model, sparse.coo_array(model.rows)
        self._entries = [(entries.row, entries.col, entries.data)]
        self._definitions: list[Callable[[Array], ArrayLike]] = []
        self._names: list[str] = []
        self._origin = np.arange(len(model.low))  # the row that each is a copy of, or -1
        self.lower, self.upper = 1.0 * model.lower, 1.0 * model.upper
        self.is_continuous, self.linear = model.is_continuous, model.linear
        self.quadratic, self.offset, self.squares = model.quadratic, model.offset, 0 * self.linear
        self.low, self.high, self.soft = model.low.copy(), model.high.copy(), model.soft.copy()
        self.products, self.indicators = model.products, model.indicators
        self.sets, self.semi = model.sets, model.semi
        self.dropped = np.zeros(0, dtype=np.int64)  # rows

    def variables(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        definition: Callable[[Array], ArrayLike],
        is_continuous: ArrayLike = False,
        *,
        cost: ArrayLike = 0.0,
        square: ArrayLike = 0.0,
        names: list[str] | None = None,
    ) -> Array:
        """Returns their indices."""
        first = len(self.lower)
        own = self.lower, self.upper, self.is_continuous, self.linear, self.squares
        more = np.broadcast_arrays(lower, upper, is_continuous, cost, square)
        self.lower, self.upper, self.is_continuous, self.linear, self.squares = map(
            np.append, own, more
        )
        self._definitions.append(definition)
        self._names += names or [f"helper#{at}" for at in range(first, len(self.lower))]
        return np.arange(first, len(self.lower))

    def rows(self, low: ArrayLike, high: ArrayLike, *terms: tuple[Array, ArrayLike]) -> Array:
        """Returns their indices. Each of the `terms` has a variable and a coefficient for each."""
        low, high, *_ = np.broadcast_arrays(low, high, *(columns for columns, _ in terms))
        new = np.arange(len(self.low), len(self.low) + low.size)
        self.low, self.high = np.append(self.low, low), np.append(self.high, high)
        self.soft = np.append(self.soft, np.full(len(new), np.inf))
        self._origin = np.append(self._origin, np.full(len(new), -1))
        for columns, values in terms:
            self.add(new, columns, values)
        return new

    def copies(self, rows: Array, low: ArrayLike, high: ArrayLike) -> Array:
        """Of the model's rows, with their prices and linear terms, between other sides."""
        new = self.rows(low, np.broadcast_to(high, rows.shape))
        self.soft[new], self._origin[new] = self.soft[rows], rows
        entries = sparse.coo_array(self._model.rows[rows])
        self.add(new[entries.row], entries.col, entries.data)
        return new

    def add(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        row, column, value = np.broadcast_arrays(rows, columns, values)
        self._entries.append((row, column, value))

    def view(self) -> View[Model]:
        model, size, own = self._model, len(self.lower), self._model.num_variables
        kept = np.ones(len(self.low), dtype=bool)
        kept[self.dropped] = False
        place, origin = np.cumsum(kept) - 1, self._origin[kept]
        row, column, value = map(np.concatenate, zip(*self._entries, strict=True))
        quadratic: Any = sparse.csr_array(self.quadratic, copy=True)
        quadratic.resize((size, size))
        products = self.products.among(kept[self.products.row])
        indicators = Indicators(*(part[kept[self.indicators.row]] for part in self.indicators))
        names = (model.row_name(at) if at >= 0 else "helper" for at in origin)
        other = model.derived(
            origin,
            quadratic + sparse.diags_array(self.squares, shape=(size, size)),
            sparse.csr_array((value, (row, column)), (len(kept), size))[kept],
            self.low[kept],
            self.high[kept],
            linear=self.linear,
            offset=self.offset,
            lower=self.lower,
            upper=self.upper,
            kinds=(self.is_continuous, self.semi),
            labels=model.labels and [*model.labels, *self._names],
            row_names=list(names) if model.has_row_names else None,
            soft=self.soft[kept],
            squared=np.append(model.squared, False)[origin],
            products=products._replace(row=place[products.row]),
            indicators=indicators._replace(row=place[indicators.row]),
            sos=self.sets,
        )

        def project(x: Array) -> Array:
            for definition in self._definitions:
                x = np.append(x, definition(1.0 * x))
            return np.asarray(other.nearest(x))

        return View(other, lambda x: x[:own].astype(model.dtype), project)

"""Models over bits with products of any number of literals, in the objective or in rows."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.models.constrained import Constrained
from qubo_rl.models.model import Model
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Decoded, Number, Violation
from qubo_rl.problems.factors import Ragged
from qubo_rl.problems.view import View


class WithProducts(Constrained):
    """The last variables of `model` stand for `products` of the others, and are no part of a state.

    Before them come the bits of any indicators, each of which is set just where its row is broken.
    Literals are as in DIMACS: 3 is the third variable, and -3 its negation.
    """

    def __init__(self, model: Model, products: Ragged) -> None:
        self._model, self._products = model, products
        self._size = model.num_variables - len(products.lengths) - len(model.indicators.row)
        self.sense, self.labels = model.sense, model.labels and model.labels[: self._size]

    @property
    def num_variables(self) -> int:
        return self._size

    @property
    def floor(self) -> Number | None:
        return self._model.floor

    @property
    def fingerprint(self) -> str:
        return self.view.problem.fingerprint

    @cached_property
    def view(self) -> View[Model]:
        """A product is at most each of its literals, and 1 where all of them are."""
        model, (lengths, literals), owners = self._model, self._products, self._products.owners
        count, each, negated = len(lengths), np.arange(len(literals)), 1 * (literals < 0)
        shape = len(literals), model.num_variables
        values = sparse.csr_array((np.sign(literals), (each, abs(literals) - 1)), shape)
        product = sparse.eye_array(count, shape[1], k=shape[1] - count, format="csr")
        members = sparse.csr_array((0 * each + 1, (owners, each)), (count, len(literals)))
        high = np.append(negated, lengths - 1 - members @ negated)
        names = [f"product_{at}" for at in range(len(high))]
        linked = Model(
            model.quadratic,
            sparse.vstack([model.rows, product[owners] - values, members @ values - product]),
            np.append(model.low, np.full(len(high), -np.inf)),
            np.append(model.high, high),
            linear=model.linear,
            offset=model.offset,
            sense=model.sense,
            labels=model.labels,
            row_names=[*map(model.row_name, range(len(model.low))), *names],
            indicators=model.indicators,
        )
        return View(linked, lambda x: x[: self._size], self._extended).then(linked.view)

    def _extended(self, x: ArrayLike) -> Array:
        bits, literals = arrays.bits(x, self._size), self._products.values
        products = self._products.tally(bits[abs(literals) - 1] != (literals > 0)) == 0
        rows, switches, _ = self._model.indicators
        full = np.concatenate([bits, 0 * switches, products])
        if len(rows):
            full[switches] = self._model.excess(1.0 * full)[rows] > 0
        return full

    def energy(self, x: ArrayLike) -> Number:
        return self._model.energy(self._extended(x))

    def decode(self, x: ArrayLike) -> Decoded:
        return self._model.decode(self._extended(x))

    def violation(self, x: ArrayLike) -> Number:
        return self._model.violation(self._extended(x))

    def violations(self, x: ArrayLike) -> list[Violation]:
        return self._model.violations(self._extended(x))

"""dimod's ConstrainedQuadraticModel as a Model."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.models import rounding
from qubo_rl.models.model import Model
from qubo_rl.models.quadratic_rows import Products
from qubo_rl.problems.arrays import Array, Matrix
from qubo_rl.problems.base import Decoded, Violation

_ATOL, _RTOL = 1e-8, 1e-6  # dimod's `check_feasible` lets a row miss by these
_CENT = 0.01  # the least amount that is taken to matter in a row with decimals


class _Cqm(Model):
    """Its rows hold where dimod says that they do, within `allowed`.

    The search takes that as its tolerance, except where it is so large that an answer could
    overspend with it. There the search keeps to the side, and only the final check is lenient.
    """

    _rounding = 0

    def __init__(self, allowed: Array, *arguments: Any, **keywords: Any) -> None:
        self._allowed = allowed
        super().__init__(*arguments, **keywords)
        self.is_lenient = bool((self.hard & ~self._is_fine).any())

    def _side(self, given: Array) -> Array:
        near = rounding.snapped(given, self._allowed)
        return np.where(self.is_whole & self._is_fine, near, super()._side(given))

    @cached_property
    def _is_fine(self) -> Array:
        """Whether what dimod allows each row is negligible."""
        unit = np.where(self.is_whole, 1, _CENT)
        entries = sparse.coo_array(self.coefficients)
        np.minimum.at(unit, entries.row, abs(entries.data))
        return np.asarray(self._allowed < unit / 2)

    @cached_property
    def tolerance(self) -> Array:
        usual = np.minimum(super().tolerance, self._allowed)
        return np.where(self._is_fine & ~self.is_whole, self._allowed, usual)

    def violations(self, x: ArrayLike) -> list[Violation]:
        excess = self._score(x).excess
        broken = np.flatnonzero(excess)
        pairs = zip(broken, super().violations(x), strict=True)
        return [each for at, each in pairs if excess[at] > self._allowed[at]]

    def decode(self, x: ArrayLike) -> Decoded:
        score = self._score(x)
        return Decoded(None if self.violations(x) else self.sign * score.cost + 0)


def model_of(cqm: Any) -> Model:
    """A spin s becomes the bit (s + 1) / 2."""
    labels, rows = list(cqm.variables), list(cqm.constraints.values())
    index, size = {label: at for at, label in enumerate(labels)}, len(labels)
    kinds = np.array([cqm.vartype(label).name for label in labels], dtype=str)
    spins = kinds == "SPIN"
    scale, shift = sparse.diags_array(1.0 + spins, shape=(size, size)), -1.0 * spins

    terms = [(index[a], index[b], bias) for a, b, bias in cqm.objective.iter_quadratic()]
    quadratic = _matrix(terms, size, size)
    linear = _linear([cqm.objective], index).toarray()[0]
    matrix = _linear([row.lhs for row in rows], index)
    listed = [
        (at, index[a], index[b], bias)
        for at, row in enumerate(rows)
        for a, b, bias in row.lhs.iter_quadratic()
    ]
    pairs = Products.of(*zip(*listed, strict=True))
    sides = np.array([rounding.decimal_sum(row.rhs, -row.lhs.offset) for row in rows], dtype=float)
    sides -= matrix @ shift + pairs.sums(pairs.terms(shift), len(rows))
    for one, other in (pairs.one, pairs.other), (pairs.other, pairs.one):
        matrix += sparse.csr_array((pairs.value * shift[other], (pairs.row, one)), matrix.shape)
    senses = np.array([row.sense.value for row in rows], dtype=str)
    model = _Cqm(
        _ATOL + _RTOL * np.abs([row.rhs for row in rows]),
        scale @ quadratic @ scale,
        matrix @ scale,
        np.where(senses == "<=", -np.inf, sides),
        np.where(senses == ">=", np.inf, sides),
        linear=scale @ (linear + (quadratic + quadratic.T) @ shift),
        offset=cqm.objective.offset + shift @ (linear + quadratic @ shift),
        lower=np.where(spins, 0, [cqm.lower_bound(label) for label in labels]),
        upper=[cqm.upper_bound(label) for label in labels],
        kinds=np.where(kinds == "REAL", "continuous", "integer"),
        products=pairs._replace(value=pairs.terms(1.0 + spins)),
        labels=labels,
        row_names=list(map(str, cqm.constraints)),
        soft=[row.lhs.weight() if row.lhs.is_soft() else np.inf for row in rows],
        squared=[row.lhs.is_soft() and row.lhs.penalty() == "quadratic" for row in rows],
    )
    model.spins = spins if spins.any() else False
    return model


def _linear(sums: list[Any], index: dict[Any, int]) -> Matrix:
    terms = [
        (row, index[label], bias)
        for row, each in enumerate(sums)
        for label, bias in each.iter_linear()
    ]
    return _matrix(terms, len(sums), len(index))


def _matrix(terms: list[tuple[int, int, float]], rows: int, columns: int) -> Matrix:
    table = np.array(terms, dtype=np.float64).reshape(-1, 3)
    return sparse.csr_array((table[:, 2], tuple(table[:, :2].T.astype(np.int64))), (rows, columns))

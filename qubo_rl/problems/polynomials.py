"""Polynomials of any order, in bits or in spins."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

from numpy.typing import ArrayLike

from qubo_rl.errors import InputError
from qubo_rl.problems import labels
from qubo_rl.problems.base import Number
from qubo_rl.problems.factors import FactorGraph, Ragged


class Polynomial(FactorGraph):
    """`terms` maps tuples of indices counted from 0, or of any labels, to weights."""

    def __init__(
        self, terms: Mapping[Any, Number], offset: Number = 0, size: int | None = None
    ) -> None:
        if not isinstance(terms, Mapping):
            raise InputError("terms must be a dict from tuples of indices to weights")
        rows, _, self.labels = labels.numbered(map(labels.members, terms))
        if self.labels is not None and size not in (None, len(self.labels)):
            raise InputError(f"size is {size}, but the terms name {len(self.labels)} variables")
        self._build(rows, list(terms.values()), offset, size)

    @classmethod
    def _from_rows(cls, rows: Ragged, weights: ArrayLike, size: int) -> Self:
        """For readers and generators, whose terms may repeat."""
        polynomial = cls.__new__(cls)
        polynomial._build(rows, weights, 0, size)
        return polynomial

    def _build(
        self,
        rows: Ragged | Iterable[Iterable[int]],
        weights: ArrayLike,
        offset: Number,
        size: int | None,
    ) -> None:
        factors = Ragged.of(rows, "the keys")
        size = int(factors.values.max(initial=-1)) + 1 if size is None else size
        super().__init__(size, factors, weights, offset, spins=isinstance(self, PSpin))


class Pubo(Polynomial):
    """Minimise offset + the sum of weight * x_i * x_j * ... over bits."""

    kind = "pubo"


class PSpin(Polynomial):
    """Minimise offset + the sum of weight * s_i * s_j * ... over spins s = 2x - 1."""

    kind = "pspin"

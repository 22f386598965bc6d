"""Sums of factors of any order, with no quadratisation."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number, Problem
from qubo_rl.problems.qubo import Qubo
from qubo_rl.system import limits


class Ragged(NamedTuple):
    """Rows of whole numbers, end to end."""

    lengths: Array
    values: Array

    @classmethod
    def of(cls, rows: Ragged | Iterable[Iterable[int]], what: str) -> Ragged:
        if isinstance(rows, Ragged):
            return rows
        try:
            listed = [tuple(row) for row in rows]
        except TypeError:
            raise InputError(f"{what} must be sequences of whole numbers") from None
        values = arrays.weights(list(chain.from_iterable(listed)), what)
        if values.dtype.kind != "i" or values.ndim != 1:
            raise InputError(f"{what} must be sequences of whole numbers")
        return cls(np.array([len(row) for row in listed], dtype=np.int64), values)

    @property
    def starts(self) -> Array:
        return np.asarray(np.cumsum(self.lengths) - self.lengths)

    @property
    def owners(self) -> Array:
        """The row of each value."""
        return np.repeat(np.arange(len(self.lengths)), self.lengths)

    def tally(self, marked: Array) -> Array:
        """How many values of each row are marked."""
        return np.bincount(self.owners[marked], minlength=len(self.lengths))

    def rows(self) -> list[list[int]]:
        values = self.values.tolist()
        spans = zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        return [values[start : start + length] for start, length in spans]


def ramps(lengths: Array) -> Array:
    """range(n) for each length n, end to end."""
    starts = np.repeat(np.cumsum(lengths) - lengths, lengths)
    return np.asarray(np.arange(len(starts)) - starts)


class FactorGraph(Problem):
    """Minimise offset + the sum of weight * factor.

    A factor is a product of literals, x or (where `negated`) 1 - x. With `spins`, it is a product
    of s = 2x - 1. Once built, every factor has a weight, and one or more distinct variables.
    """

    kind = "factor graph"

    def __init__(
        self,
        size: int,
        factors: Ragged,
        weights: ArrayLike,
        offset: Number = 0,
        *,
        negated: Array | None = None,
        spins: bool = False,
    ) -> None:
        values = arrays.weights(weights, "the weights")
        if values.shape != factors.lengths.shape:
            raise InputError(f"expected {len(factors.lengths)} weights, but got {values.shape}")
        if size < 0 or ((factors.values < 0) | (factors.values >= size)).any():
            raise InputError(f"an index lies outside the {size} variables")
        limits.require_entries(size, f"a problem of {size} variables")
        if spins and values.dtype.kind == "i":
            arrays.require_exact(8 * arrays.magnitude(values), "8 times the weights")
        signs = np.zeros(len(factors.values), dtype=bool) if negated is None else negated
        factors, signs, vanishes = _without_repeats(factors, signs, spins)
        constant = values[factors.lengths == 0].sum().item()
        kept = (factors.lengths > 0) & (values != 0) & ~vanishes
        members = kept[factors.owners]
        self.size, self.spins = size, spins
        self.factors = Ragged(factors.lengths[kept], factors.values[members])
        self.negated: Array = signs[members]
        self.weights: Array = values[kept]
        self.offset: Number = arrays.scalar(offset, "the offset") + constant

    @property
    def num_variables(self) -> int:
        return self.size

    @property
    def function(self) -> FactorGraph:
        return self

    @property
    def is_integer(self) -> bool:
        return self.weights.dtype.kind == "i"

    @property
    def order(self) -> int:
        return int(self.factors.lengths.max(initial=0))

    def energy(self, x: ArrayLike) -> Number:
        """The energy of the bits, exact for integer weights."""
        false = self.factors.tally(arrays.bits(x, self.size)[self.factors.values] == self.negated)
        values = 1 - 2 * (false % 2) if self.spins else false == 0
        energy: Number = (self.weights * values).sum().item() + self.offset
        return energy

    def deltas(self, x: Array) -> Array:
        """The change in energy of each flip from these bits."""
        owners, false = self.factors.owners, x[self.factors.values] == self.negated
        count, weights = self.factors.tally(false)[owners], self.weights[owners]
        if self.spins:
            return self._by_variable(weights * (4 * (count % 2) - 2))
        return self._by_variable(np.where(false, weights, -weights) * (count == false))

    @cached_property
    def linear(self) -> Array:
        """The Δs at all zeros."""
        return self.deltas(np.zeros(self.size))

    def incidence(self) -> tuple[Array, Array]:
        """Where each variable's factors start, and those factors end to end."""
        members = self.factors.values
        starts = np.append(0, np.cumsum(np.bincount(members, minlength=self.size)))
        return starts, self.factors.owners[np.argsort(members, kind="stable")]

    @cached_property
    def delta_bound(self) -> Number:
        """No flip has a larger |Δ|."""
        sums = self._by_variable(np.abs(self.weights)[self.factors.owners])
        bound: Number = sums.max(initial=0).item()
        return bound * (2 if self.spins else 1)

    @cached_property
    def typical_field(self) -> float:
        """The root mean square of Δ in a random state, or 1 where that is 0."""
        deltas = self.deltas(np.random.default_rng(0).integers(0, 2, self.size)).astype(np.float64)
        return float(deltas @ deltas / max(self.size, 1)) ** 0.5 or 1.0

    def _by_variable(self, values: Array) -> Array:
        sums = np.zeros(self.size, dtype=self.weights.dtype)
        np.add.at(sums, self.factors.values, values)
        return sums

    @cached_property
    def qubo(self) -> Qubo:
        if self.order > 2:
            raise InputError(
                f"this {self.kind} has terms of order {self.order}, and a QUBO has at most 2; "
                "use another solver, such as sa"
            )
        # Each literal is constant + slope * x. A lone one is paired with the constant 1.
        first, pair = self.factors.starts, self.factors.lengths == 2
        second = first + pair
        constant = np.full(len(self.negated), -1) if self.spins else self.negated.astype(np.int64)
        slope = np.full(len(self.negated), 2) if self.spins else 1 - 2 * constant
        i, j = self.factors.values[first], self.factors.values[second]
        a, b = constant[first] * self.weights, slope[first] * self.weights
        c, d = np.where(pair, constant[second], 1), slope[second] * pair
        rows, columns, values = [i, j, i], [i, j, j], [b * c, a * d, b * d]
        matrix = arrays.from_triples(self.size, *map(np.concatenate, (rows, columns, values)))
        return Qubo(matrix, self.offset + (a * c).sum().item())

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.size, self.spins, self.offset)).encode())
        for part in (*self.factors, self.negated, self.weights):
            digest.update(part.astype("<f8").tobytes())
        return digest.hexdigest()


Function = Qubo | FactorGraph


def simplest(function: Function) -> Function:
    """As a QUBO where it is one."""
    return function.qubo if function.order <= 2 else function


def delta_type(function: Function) -> np.dtype[Any]:
    """The narrowest type that holds every Δ."""
    if not function.is_integer:
        return np.dtype(np.float64)
    needed = arrays.narrowest(function.delta_bound + 1)  # the spare value stands for "never chosen"
    if isinstance(function, Qubo):
        return np.promote_types(needed, function.storage.values.dtype)
    return needed


def as_graph(function: Function) -> FactorGraph:
    """A QUBO has a factor for each coupling and each linear term."""
    if isinstance(function, FactorGraph):
        return function
    entries = sparse.coo_array(function.upper_triangle())
    ends = Ragged(np.full(entries.nnz, 2), np.column_stack(entries.coords).reshape(-1))
    return FactorGraph(function.num_variables, ends, entries.data, function.offset)


def _without_repeats(factors: Ragged, negated: Array, spins: bool) -> tuple[Ragged, Array, Array]:
    """Apply x·x = x and s·s = 1, and mark the factors that hold x·(1 - x) = 0."""
    owners = factors.owners
    span = int(factors.values.max(initial=0)) + 1
    keys, first, times = np.unique(
        2 * (owners * span + factors.values) + negated, return_index=True, return_counts=True
    )
    vanishes = np.zeros(len(factors.lengths), dtype=bool)
    vanishes[owners[first[1:][keys[1:] // 2 == keys[:-1] // 2]]] = True
    kept = first[times % 2 == 1] if spins else first
    lengths = np.bincount(owners[kept], minlength=len(factors.lengths))
    return Ragged(lengths, factors.values[kept].astype(np.int64)), negated[kept], vanishes

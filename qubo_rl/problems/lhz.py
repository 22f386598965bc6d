"""The Lechner, Hauke and Zoller (LHZ) embedding of a spin glass with fields."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Decoded, Number, Parts, Problem
from qubo_rl.problems.factors import FactorGraph, Ragged
from qubo_rl.problems.ising import Ising
from qubo_rl.problems.polynomials import PSpin
from qubo_rl.system import limits


class Lhz(PSpin):
    """A quadratic problem of N spins, as N(N + 1)/2 spins that interact with neighbours only.

    Physical spin (j, k), for 0 <= j < k <= N, stands for σj·σk, where σ0 = 1. They are ordered by
    j and then k, so the first N are the logical spins. Couplings and fields become fields. The
    product around each plaquette must be 1, and a broken plaquette costs 2 * `penalty`.

    Flipping the spins (j', k') with j' <= j and k' > k changes plaquette (j, k) and no other. The
    default penalty exceeds what any such rectangle's fields can gain, so every minimum is feasible.
    """

    kind = "lhz"

    def __init__(self, logical: Problem, penalty: Number | None = None) -> None:
        self.logical, self.sense, self.read_as = logical, logical.sense, logical.read_as
        spins = logical.num_variables
        limits.require_entries(3 * spins**2, f"the embedding of {spins} spins")
        ising = Ising.from_qubo(logical.function.qubo)
        self._fields = np.zeros((spins + 1, spins + 1))
        self._fields[0, 1:], self._fields[1:, 1:] = ising.fields, ising.couplings.toarray()
        if penalty is None:
            rectangles = np.abs(self._fields)[:, ::-1].cumsum(axis=0).cumsum(axis=1)[:, ::-1]
            most = float(np.triu(rectangles, 2).max())
            penalty = most + 1 if (self._fields % 1 == 0).all() else most * 1.01 or 1
        self.penalty = arrays.scalar(penalty, "the penalty")
        if self.penalty <= 0:
            raise InputError(f"the penalty must be positive, not {penalty}")
        self._pairs = np.triu_indices(spins + 1, 1)
        self.plaquettes = _plaquettes(spins)
        size, count = len(self._pairs[0]), len(self.plaquettes.lengths)
        self._singles = Ragged(np.ones(size, dtype=np.int64), np.arange(size))
        self._cost_offset = ising.offset
        self._build(
            Ragged(*map(np.concatenate, zip(self._singles, self.plaquettes, strict=True))),
            np.concatenate([self._fields[self._pairs], np.full(count, -self.penalty)]),
            ising.offset + count * self.penalty,
            size,
        )

    @cached_property
    def _violation(self) -> FactorGraph:
        count = len(self.plaquettes.lengths)
        return FactorGraph(self.size, self.plaquettes, np.full(count, -1), count, spins=True)

    def encode(self, x: ArrayLike) -> Array:
        """The physical bits of these logical ones."""
        bits = np.append(1, arrays.bits(x, self.logical.num_variables))
        return np.asarray(bits[self._pairs[0]] == bits[self._pairs[1]]).astype(np.int8)

    def broken(self, x: ArrayLike) -> int:
        """How many plaquettes these physical bits break."""
        return int(self._violation.energy(x)) // 2

    def decode(self, x: ArrayLike) -> Decoded:
        if self.broken(x):
            return Decoded(None)
        return self.logical.decode(np.asarray(x)[: self.logical.num_variables])

    def energy_at(self, objective: Number) -> Number:
        return self.logical.energy_at(objective)

    def parts(self, remove_bias: bool) -> Parts:
        fields = self._fields[self._pairs]
        cost = FactorGraph(self.size, self._singles, fields, self._cost_offset, spins=True)
        return Parts(cost, self._violation, float(np.abs(fields).max(initial=0)) or 1.0)

    def smaller(self, share: float, rng: np.random.Generator) -> Problem:
        spins = self.logical.num_variables
        kept = 1 + np.sort(rng.choice(spins, int(np.ceil(share * spins)), replace=False))
        return Lhz(Ising(self._fields[0, kept], self._fields[np.ix_(kept, kept)]))


def _plaquettes(spins: int) -> Ragged:
    """Plaquette (j, k) holds (j, k), (j, k + 1), (j + 1, k) and (j + 1, k + 1); σk·σk is 1."""
    number = np.full((spins + 1, spins + 1), -1)
    number[np.triu_indices(spins + 1, 1)] = np.arange(spins * (spins + 1) // 2)
    j, k = np.triu_indices(spins, 1)
    corners = number[[j, j, j + 1, j + 1], [k, k + 1, k, k + 1]].T
    return Ragged((corners >= 0).sum(axis=1), corners[corners >= 0])

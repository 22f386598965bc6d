"""Ising models, to and from QUBO."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays, labels
from qubo_rl.problems.base import Decoded, Number, Problem
from qubo_rl.problems.qubo import Qubo, from_pairs, pairs_of


class Ising(Problem):
    """Minimise h·s + s'Js + offset over spins s = 2x - 1. J is taken as given.

    h and J are arrays, or J is {(a, b): weight} and h an array or {a: weight}.
    """

    kind = "ising"
    spins = True

    def __init__(self, fields: Any, couplings: Any, offset: Number = 0) -> None:
        if isinstance(couplings, Mapping) and not arrays.is_sparse(couplings):
            own = fields if isinstance(fields, Mapping) else dict(enumerate(fields))
            keys = [(label, label) for label in own] + pairs_of(couplings)
            pairs, size, self.labels = labels.numbered(keys)
            fields = from_pairs(size, pairs[: len(own)], own).diagonal()
            couplings = from_pairs(size, pairs[len(own) :], couplings)
        self.fields = arrays.weights(fields, "the fields")
        self.couplings = sparse.csr_array(arrays.square(couplings, "the couplings"))
        self.offset = arrays.scalar(offset, "the offset")
        if self.fields.shape != (self.couplings.shape[0],):
            raise InputError(
                f"expected {self.couplings.shape[0]} fields, but got shape {self.fields.shape}"
            )
        if self.fields.dtype.kind == self.couplings.dtype.kind == "i":
            total = 2 * arrays.magnitude(self.fields) + 8 * arrays.magnitude(self.couplings.data)
            arrays.require_exact(total, "the weights of the equivalent QUBO")

    @classmethod
    def from_qubo(cls, qubo: Qubo) -> Ising:
        """The Ising model with the same energy at every state."""
        pairs = sparse.triu(qubo.upper_triangle(), k=1)
        fields = qubo.linear / 2 + arrays.row_sums(qubo.couplings) / 4
        return cls(fields, pairs / 4, qubo.offset + qubo.linear.sum() / 2 + pairs.sum() / 4)

    @property
    def num_variables(self) -> int:
        return len(self.fields)

    @cached_property
    def qubo(self) -> Qubo:
        linear = 2 * self.fields - 2 * arrays.row_sums(self.couplings + self.couplings.T)
        matrix = 4 * self.couplings + sparse.diags_array(linear, dtype=linear.dtype)
        return Qubo(matrix, self.offset + (self.couplings.sum() - self.fields.sum()).item())

    def decode(self, x: ArrayLike) -> Decoded:
        spins = 2 * arrays.bits(x, self.num_variables).astype(np.int64) - 1
        energy = self.fields @ spins + spins @ (self.couplings @ spins)
        return Decoded(energy.item() + self.offset)

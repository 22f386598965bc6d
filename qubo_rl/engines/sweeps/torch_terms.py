"""A function's Δs, one class of variables at a time, for the torch sweeps engine.

No factor holds two variables of one class, so a class is updated at once. Variables are renumbered
so that each class is a span. tensors.Fields explains the `signs`.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.sweeps.base import is_dense
from qubo_rl.engines.sweeps.colouring import colours
from qubo_rl.engines.tensors import Fields, exact_type, upload
from qubo_rl.problems import Array, FactorGraph, Function, Qubo, arrays, as_graph


def terms_of(function: Function, replicas: int, device: torch.device) -> "Pairs | Factors":
    if isinstance(function, Qubo) and (real := exact_type(function)):
        return Pairs(function, real, device)
    return Factors(as_graph(function), replicas, device)


def _spans(colour: Array) -> list[slice]:
    ends = np.cumsum(np.bincount(colour)).tolist()
    return [slice(*each) for each in zip([0, *ends], ends, strict=False)]


class Pairs:
    """Keeps nothing. Every variable of a dense QUBO is a class of its own."""

    def __init__(self, qubo: Qubo, dtype: torch.dtype, device: torch.device) -> None:
        colour = np.arange(qubo.num_variables) if is_dense(qubo) else colours(as_graph(qubo))
        self.order, self.spans = np.argsort(colour, kind="stable"), _spans(colour)
        self.dtype = self.sign_type = dtype
        self.elements = int(np.count_nonzero(arrays.stored(qubo.storage.values)))
        self._fields = Fields(qubo, device, dtype, self.order)

    def clear(self) -> None:
        """There is nothing to."""

    def deltas(self, index: int, signs: Tensor, out: Tensor) -> None:
        span = self.spans[index]
        torch.mul(self._fields(signs, span.start, span.stop), signs[span], out=out)

    def flip(self, index: int, signs: Tensor, flipped: Tensor) -> None:
        own = signs[self.spans[index]]
        own.addcmul_(own, flipped, value=-2)

    def all_deltas(self, signs: Tensor) -> Tensor:
        return self._fields(signs) * signs[:-1]

    def move(self, signs: Tensor, flipped: Tensor) -> Tensor:
        """Returns changes that sum to that of the energy: the mean of each Δ before and after."""
        before = self.all_deltas(signs).double()
        signs[:-1].addcmul_(signs[:-1], flipped, value=-2)
        return (before - self.all_deltas(signs)) * flipped / 2


class _Class(NamedTuple):
    """The places of a class's variables in the factors. No factor occurs twice."""

    members: Tensor  # each place's variable, counted within the class
    factors: Tensor
    turns: Tensor  # 1 where the literal is false at a sign of 1, and otherwise -1
    weights: Tensor


class Factors:
    """Keeps each factor's number of false literals, [factors, replicas]."""

    sign_type = torch.int32

    def __init__(self, graph: FactorGraph, replicas: int, device: torch.device) -> None:
        self._spins, self.elements = graph.spins, len(graph.negated)
        self.dtype = torch.int64 if graph.is_integer else torch.float64
        colour, owners, values = colours(graph), graph.factors.owners, graph.factors.values
        self.order, self.spans = np.argsort(colour, kind="stable"), _spans(colour)
        places, self._classes = np.argsort(self.order)[values], []
        for span in self.spans:
            own = np.flatnonzero((span.start <= places) & (places < span.stop))
            turns = (1 - 2 * graph.negated[own, None]).astype(np.int32)
            parts = places[own] - span.start, owners[own], turns, graph.weights[owners[own], None]
            self._classes.append(_Class(*(upload(part, device) for part in parts)))
        self._at_zero = upload(
            graph.factors.tally(~graph.negated).astype(np.int32)[:, None], device
        )
        self._false = self._at_zero.repeat(1, replicas)

    def clear(self) -> None:
        self._false[:] = self._at_zero

    def deltas(self, index: int, signs: Tensor, out: Tensor) -> None:
        """`flip` must come next, if at all."""
        group = self._classes[index]
        false = self._false[group.factors]
        self._rises = signs[self.spans[index]][group.members] * group.turns  # 1 where it is false
        change = 4 * (false % 2) - 2 if self._spins else (false == self._rises.relu()) * self._rises
        out.zero_().index_add_(0, group.members, change * group.weights)

    def flip(self, index: int, signs: Tensor, flipped: Tensor) -> None:
        group, own = self._classes[index], signs[self.spans[index]]
        self._false.index_add_(0, group.factors, flipped[group.members] * self._rises, alpha=-1)
        own.addcmul_(own, flipped, value=-2)

    def all_deltas(self, signs: Tensor, flipped: Tensor | None = None) -> Tensor:
        out = torch.empty_like(signs[:-1], dtype=self.dtype)
        for index, span in enumerate(self.spans):
            self.deltas(index, signs, out[span])
            if flipped is not None:
                self.flip(index, signs, flipped[span])
        return out

    def move(self, signs: Tensor, flipped: Tensor) -> Tensor:
        """Returns changes that sum to that of the energy."""
        return self.all_deltas(signs, flipped) * flipped

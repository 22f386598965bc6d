"""Satisfiability, and weighted and partial MaxSAT."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Decoded, Number, Parts, Violation
from qubo_rl.problems.factors import FactorGraph, Ragged

Clauses = Ragged | Iterable[Iterable[int]]


class MaxSat(FactorGraph):
    """Minimise the weight of the falsified `clauses`, while all of `hard` hold.

    Literals are as in DIMACS: 3 is the third variable, and -3 its negation. A falsified hard
    clause adds `penalty` to the energy; by default that is more than all soft clauses together.
    A negative weight is a reward for falsifying its clause.
    """

    kind = "maxsat"

    def __init__(
        self,
        clauses: Clauses,
        weights: ArrayLike | None = None,
        hard: Clauses = (),
        size: int | None = None,
        penalty: Number | None = None,
    ) -> None:
        self.clauses, self.hard = Ragged.of(clauses, "clauses"), Ragged.of(hard, "hard clauses")
        soft, strict = len(self.clauses.lengths), len(self.hard.lengths)
        self.costs = arrays.weights(np.ones(soft) if weights is None else weights, "the weights")
        if self.costs.shape != (soft,):
            raise InputError(f"expected {soft} weights, but got {self.costs.shape}")
        if penalty is None:
            total = abs(self.costs).sum().item()
            penalty = total + 1 if isinstance(total, int) else 2 * total
        elif (penalty := arrays.scalar(penalty, "the penalty")) <= 0:
            raise InputError(f"the penalty must be above 0, not {penalty}")
        if isinstance(penalty, int):
            what = "the weights, with a penalty for each hard clause,"
            arrays.require_exact(arrays.magnitude(self.costs) + strict * penalty, what)
        lengths, literals = map(np.concatenate, zip(self.clauses, self.hard, strict=True))
        if (literals == 0).any():
            raise InputError("literals are counted from 1, so 0 is not one")
        # A clause is falsified where the product of its literals' opposites is 1.
        super().__init__(
            int(np.abs(literals).max(initial=0)) if size is None else size,
            Ragged(lengths, np.abs(literals) - 1),
            np.concatenate([self.costs, np.full(strict, penalty)]) if strict else self.costs,
            negated=literals > 0,
        )

    @property
    def floor(self) -> Number:
        floor: Number = self.offset + self.weights.clip(max=0).sum().item()
        return floor

    def without_rewards(self) -> tuple["MaxSat", Number]:
        """The soft clauses with no negative weight, and what to add to their cost.

        A clause is true where exactly one of its literals is the first true one. So a reward for
        falsifying it is a constant, and a cost for each such case.
        """
        is_reward = self.costs < 0
        if not is_reward.any():
            return MaxSat(self.clauses, self.costs, size=self.size), 0
        clauses, costs = [], []
        for clause, cost in zip(self.clauses.rows(), self.costs.tolist(), strict=True):
            cases = (
                [[*clause[:at], -each] for at, each in enumerate(clause)] if cost < 0 else [clause]
            )
            clauses += cases
            costs += [abs(cost)] * len(cases)
        return MaxSat(clauses, costs, size=self.size), self.costs[is_reward].sum().item()

    def parts(self, remove_bias: bool) -> Parts | None:
        if not len(self.hard.lengths):
            return None
        cost = MaxSat(self.clauses, self.costs, size=self.size)
        scale = float(abs(self.costs).max(initial=0)) or 1.0
        return Parts(cost, MaxSat(self.hard, size=self.size), scale)

    def decode(self, x: ArrayLike) -> Decoded:
        bits = arrays.bits(x, self.size)
        if _falsified(self.hard, bits).any():
            return Decoded(None)
        return Decoded(self.costs[_falsified(self.clauses, bits)].sum().item())

    def violations(self, x: ArrayLike) -> list[Violation]:
        broken = np.flatnonzero(_falsified(self.hard, arrays.bits(x, self.size)))
        return [{"name": f"hard clause {at + 1}", "amount": 1} for at in broken]


def _falsified(clauses: Ragged, bits: Array) -> Array:
    true = bits[np.abs(clauses.values) - 1] == (clauses.values > 0)
    return np.asarray(clauses.tally(true) == 0)

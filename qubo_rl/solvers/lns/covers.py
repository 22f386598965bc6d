"""Neighbourhoods of a model with products, which need no relaxation."""

import numpy as np
from scipy import sparse

from qubo_rl.models import Model
from qubo_rl.problems import Array

_ROUNDS = 4  # in which free variables are added, each of which adds most of those that could be
_GROWTH = 1.5  # of the share that is free, after a part that was finished; and its fall otherwise
_FIRST_COUNT = 100  # of variables that are drawn, where only the cost has products


class Covers:
    """It has the interface of `Neighbourhoods`.

    With products in rows, a random vertex cover of all products is fixed, so that the rest is
    linear (as in Undercover, Berthold and Gleixner 2014). Otherwise the variables that are set
    and some others are free, by turns without the integers, which leaves a QP, and with them.
    """

    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        pairs, (_, one, other, _) = sparse.coo_array(model.quadratic), model.products
        self._ends = np.append(one, pairs.row), np.append(other, pairs.col)
        self._model, self._rng, self._has_integers = model, rng, False
        first = 1.0 if model.products.size else min(_FIRST_COUNT / model.num_variables, 1)
        self._shares = [first, first / _GROWTH**4]  # without the integers, and with them
        self._links = model.rows[np.diff(model.rows.indptr) == 2] != 0

    def free(self, x: Array) -> Array:
        """A mask."""
        model = self._model
        drawn = self._rng.random(len(x)) < self._shares[self._has_integers]
        if model.products.size:
            return self._independent(drawn)
        drawn |= x != model.start
        drawn |= self._links.T @ (self._links @ drawn)  # such as an amount and its switch
        return np.asarray(drawn & (model.is_continuous | self._has_integers))

    def _independent(self, is_open: Array) -> Array:
        """Of these variables, a set that shares no product, as in Luby's algorithm."""
        (one, other), is_free = self._ends, np.zeros(len(is_open), dtype=bool)
        for _ in range(_ROUNDS):
            rank, joins = np.where(is_open, self._rng.random(len(is_open)), -1), is_open.copy()
            joins[np.where(rank[one] < rank[other], one, other)] = False
            is_free |= joins
            is_open[one[is_free[other]]] = is_open[other[is_free[one]]] = False
            is_open &= ~is_free
        return is_free

    def learn(self, used: float, gained: bool) -> None:
        kind, model = self._has_integers, self._model
        self._shares[kind] = min(self._shares[kind] * _GROWTH ** (1 if used < np.inf else -1), 1)
        if not (gained or model.products.size or model.is_continuous.all()):
            self._has_integers = not kind

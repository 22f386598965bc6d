"""Which variables HiGHS may change in a state, chosen with the help of the linear relaxation."""

import numpy as np

from qubo_rl.problems import Array, Model

_FIRST_CORE, _FIRST_SHARE = 60.0, 0.3  # variables, and the share of those that are set
_GROWTH = 1.25  # of a kind of neighbourhood that HiGHS finishes; one that it does not shrinks so
_JITTER = 0.5  # the deviation of the logarithm of a reduced cost, so that cores differ
_PROMISING = 0.15  # of the gap: a reduced cost below which a variable may be set
_SAME = 1e-6


class Neighbourhoods:
    """The first frees whatever differs from the relaxation (RINS, Danna et al. 2005).

    Then two kinds take turns: a core of the least reduced costs, and a random part of the state.
    """

    def __init__(
        self, model: Model, relaxed: Array, reduced: Array, rng: np.random.Generator
    ) -> None:
        self._model, self._relaxed, self._reduced, self._rng = model, relaxed, abs(reduced), rng
        self._bound = model.sign * model.linear @ relaxed
        self._sizes, self._kind = [_FIRST_CORE, _FIRST_SHARE], 0
        self._is_first = True

    def free(self, x: Array) -> Array:
        """A mask."""
        size, draws = self._sizes[self._kind], self._rng.random((2, len(x)))
        differs = abs(x - self._relaxed) > _SAME
        if self._is_first:
            return np.asarray(differs)
        if self._kind == 0:
            doubt = (self._reduced + _SAME) * self._rng.lognormal(0, _JITTER, len(x)) * ~differs
            return np.isin(np.arange(len(x)), np.lexsort((draws[0], doubt))[: int(size)])
        promising = self._reduced < _PROMISING * (self._model.assess(x)[0] - self._bound)
        free = np.where(x != self._model.start, draws[0] < size, promising | differs)
        return np.asarray(free | (differs & (draws[1] < 2 * size)))

    def learn(self, finished: bool) -> None:
        """Whether HiGHS searched all of the last one in its time."""
        if self._is_first:
            self._is_first = False
            return
        size = self._sizes[self._kind] * _GROWTH ** (1 if finished else -1)
        self._sizes[self._kind] = min(size, (len(self._relaxed), 1)[self._kind])
        self._kind = 1 - self._kind

"""Which variables HiGHS may change in a state, chosen with the help of the linear relaxation."""

import numpy as np
from scipy import sparse

from qubo_rl.models import Model
from qubo_rl.problems import Array

_FIRST_COUNT, _FIRST_SHARE = 60.0, 0.3  # integers, and the share of those that are set
_FIRST_PART = 0.2  # of all integers, if that is more
_GROWTH = 1.25  # of a kind of neighbourhood that HiGHS finishes; one that it does not shrinks so
_FIRST_CUT = 2.5  # in place of that, until HiGHS has finished one of the kind
_QUICK = 0.25  # of its time, within which it grows three times over
_JITTER = 0.5  # the deviation of the logarithm of a reduced cost, so that cores differ
_PROMISING = 0.15  # of the gap: a reduced cost below which a variable may be set
_SPREAD = 4  # steps over the rows, from the centre of a region
_SAME = 1e-6


class Neighbourhoods:
    """The first frees whatever differs from the relaxation (RINS, Danna et al. 2005).

    Then the kinds take turns, and one that gains goes again. They are a core of the least reduced
    costs, a random part of the state, and a region that the rows connect.
    Continuous variables are always free.
    """

    def __init__(
        self, model: Model, relaxed: Array, reduced: Array, rng: np.random.Generator
    ) -> None:
        self._model, self._relaxed, self._reduced, self._rng = model, relaxed, abs(reduced), rng
        self._bound, self._start = model.sign * model.linear @ relaxed, model.start
        self._integers = np.flatnonzero(~model.is_continuous)
        self._kinds = [self._core, self._share, self._region]
        count = max(_FIRST_COUNT, _FIRST_PART * len(self._integers))
        self._sizes, self._kind = [count, _FIRST_SHARE, count], 0
        self._is_first = True
        self._cuts = [_FIRST_CUT] * 3
        self._holds = sparse.csr_array(model.rows != 0, dtype=np.float32)

    @property
    def is_too_large(self) -> bool:
        """Whether a kind is still being cut down to what HiGHS can finish."""
        return _FIRST_CUT in self._cuts and min(self._sizes[::2]) > 1

    def free(self, x: Array) -> Array:
        """A mask."""
        differs = abs(x - self._relaxed) > _SAME
        if not self._is_first:
            differs = self._kinds[self._kind](x, differs, self._sizes[self._kind])
        return np.asarray(differs | self._model.is_continuous)

    def _least(self, scores: Array, count: float) -> Array:
        own, chosen = self._integers, np.zeros(len(scores), dtype=bool)
        chosen[own[np.lexsort((self._rng.random(len(own)), scores[own]))[: int(count)]]] = True
        return chosen

    def _core(self, x: Array, differs: Array, size: float) -> Array:
        jitter = self._rng.lognormal(0, _JITTER, len(x))
        return self._least((self._reduced + _SAME) * jitter * ~differs, size)

    def _share(self, x: Array, differs: Array, size: float) -> Array:
        draws = self._rng.random((2, len(x)))
        promising = self._reduced < _PROMISING * (self._model.assess(x)[0] - self._bound)
        free = np.where(x != self._start, draws[0] < size, promising | differs)
        return np.asarray(free | (differs & (draws[1] < 2 * size)))

    def _region(self, x: Array, differs: Array, size: float) -> Array:
        """Where a random walk over the rows is likeliest to be. Set variables draw it."""
        holds, is_set = self._holds, x != self._start
        centres = np.flatnonzero(is_set & differs) if (is_set & differs).any() else len(x)
        near, lengths = np.zeros(len(x)), np.maximum(np.diff(holds.indptr), 1)
        near[self._rng.choice(centres)] = 1
        pull = np.where(is_set, len(x) / max(is_set.sum(), 1), 1) * self._rng.lognormal(size=len(x))
        for _ in range(_SPREAD):
            step = holds.T @ (holds @ near / lengths) * pull
            near += step / (step.sum() or 1)
        return self._least(-near, size)

    def learn(self, used: float, gained: bool) -> None:
        """The share of its time that the last one took, and whether it had a better state."""
        if self._is_first:
            self._is_first = False
            return
        kind, is_finished = self._kind, used < np.inf
        if is_finished:
            self._cuts[kind] = _GROWTH
        factor = _GROWTH ** (1 + 2 * (used < _QUICK)) if is_finished else 1 / self._cuts[kind]
        most = 1 if self._kinds[kind] == self._share else len(self._integers)
        self._sizes[kind] = min(self._sizes[kind] * factor, most)
        self._kind = kind if gained else (kind + 1) % len(self._kinds)

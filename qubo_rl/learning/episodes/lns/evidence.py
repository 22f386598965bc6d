"""What is known of each variable before a search: from its data, the relaxation, and a vote."""

from functools import cached_property

import numpy as np

from qubo_rl.exact.task import Relaxation
from qubo_rl.learning.episodes.lns.earlier import Recalled
from qubo_rl.learning.episodes.lns.sketch import Sketch
from qubo_rl.models import Model
from qubo_rl.problems import Array

VARIABLES = (
    *("prior", "choice", "wide", "continuous", "cost", "degree"),
    *("has relaxation", "relaxed", "fractional", "reduced cost"),
    *("known", "vote", "mean", "nearest", "ever", "always", "usual relaxed"),
    *("unusual cost", "unusual lower", "unusual upper", "unusual weight"),
)
ROWS = "low", "high", "length", "dual", "excess", "unusual low", "unusual high"
MOST = 12.0  # of any feature's magnitude
_SAME = 1e-6


class Evidence:
    """`chance` is that a variable's best value is away from its start, which is 0 for a bit.

    It is a weighted mean of the relaxation's value and the vote of the earlier answers, in which
    the kth nearest weighs 1/k; or whichever of the two is known.
    """

    def __init__(self, sketch: Sketch, recalled: Recalled, relaxation: Relaxation | None) -> None:
        self.sketch, self._recalled, self._relaxation = sketch, recalled, relaxation
        self._answers = recalled.answers.clip(sketch.lower, sketch.upper)
        self._is_known = ~np.isnan(self._answers)
        self._weights = self._is_known / np.arange(1, len(self._answers) + 1)[:, None]
        self._away = np.nan_to_num(sketch.away(self._answers))
        self.relaxed = 1.0 * sketch.start if relaxation is None else relaxation.x[: sketch.size]
        usual = np.full(sketch.size, 0.5) if relaxation is None else sketch.away(self.relaxed)
        self._vote = self._voted(self._away, usual)
        self._trust = 0 if relaxation is None else recalled.trust
        self.chance = self._vote + self._trust * (usual - self._vote)
        least = 1 / (sketch.is_choice.sum() + 10)  # so that all the sure ones count as one doubt
        self.prior = logit(self.chance, least)

    def _voted(self, values: Array, otherwise: Array) -> Array:
        total = self._weights.sum(axis=0)
        sums = (self._weights * values).sum(axis=0)
        return np.where(total > 0, sums / np.maximum(total, _SAME), otherwise)

    def likeliest(self, chance: Array) -> Array:
        """The state that such chances foretell. It may break rows."""
        sketch, vote = self.sketch, self._voted(np.nan_to_num(self._answers), self.relaxed)
        mean, start = vote + self._trust * (self.relaxed - vote), sketch.start
        x = np.where(sketch.is_continuous, mean, np.rint(mean)).clip(sketch.lower, sketch.upper)
        away = np.where(x != start, x, np.where(start < sketch.upper, start + 1, start - 1))
        x = np.where(sketch.is_choice, np.where(chance > 0.5, away, start), x)
        return np.asarray(x.astype(start.dtype))

    def guess(self, is_whole: bool = False) -> Array:
        """The best feasible state among the likeliest and the earlier answers.

        If none is feasible, it is the likeliest; or, to be `is_whole`, the nearest answer.
        """
        sketch, problem, vote = self.sketch, self.sketch.problem, self.likeliest(self.chance)
        states = np.vstack([vote, np.where(self._is_known, self._answers, vote)])
        states = np.where(sketch.is_continuous, states, np.rint(states)).astype(sketch.start.dtype)
        if not isinstance(problem, Model):
            return np.asarray(min(states, key=problem.energy))
        costs, excess = problem.assess(states)
        if excess.any(axis=1).all():
            return np.asarray(states[min(int(is_whole), len(states) - 1)])
        return np.asarray(states[np.argmin(np.where(excess.any(axis=1), np.inf, costs))])

    def looseness(self, x: Array) -> Array:
        """The log-odds that a wide integer has the wrong value, though it is rightly away."""
        is_away, found = self.sketch.is_wide & (x != self.sketch.start), np.full(len(x), -MOST)
        if is_away.any():
            differs = self._voted(self._answers != x, np.minimum(abs(self.relaxed - x), 1))
            found[is_away] = logit(differs[is_away], 0.1)
        return found

    @cached_property
    def variables(self) -> Array:
        """[variables, VARIABLES]. None depends on the scale of the problem's numbers."""
        sketch, recalled, away = self.sketch, self._recalled, self._away
        has_relaxation, known = self._relaxation is not None, self._is_known.sum(axis=0)
        reduced = 0 * self.relaxed if self._relaxation is None else self._relaxation.reduced
        columns = (
            self.prior,
            sketch.is_choice,
            sketch.is_wide,
            sketch.is_continuous,
            _scaled(sketch.costs, sketch.is_choice),
            np.log1p(np.bincount(sketch.rows.indices, minlength=sketch.size)) / 2,
            has_relaxation,
            sketch.away(self.relaxed),
            abs(self.relaxed - np.rint(self.relaxed)) > _SAME,
            _scaled(reduced[: sketch.size], sketch.is_choice),
            known > 0,
            self._vote * (known > 0),
            away.sum(axis=0) / np.maximum(known, 1),
            away[0] if len(away) else 0,
            away.any(axis=0),
            (away.sum(axis=0) == known) & (known > 0),
            np.nan_to_num(sketch.away(recalled.relaxed)),
            *recalled.unusual,
        )
        return _table(columns)

    @cached_property
    def rows(self) -> Array:
        """[rows, ROWS]. `excess` is that of the vote, in the row's mean coefficients."""
        sketch, relaxation = self.sketch, self._relaxation
        lengths = np.diff(sketch.rows.indptr)
        unit = abs(sketch.rows).sum(axis=1) / np.maximum(lengths, 1) + 1e-30
        if isinstance(sketch.problem, Model):
            mean = self._voted(np.nan_to_num(self._answers), self.relaxed)
            loads = sketch.rows @ mean
            excess = np.arcsinh((loads - loads.clip(sketch.low, sketch.high)) / unit)
            sides = np.isfinite(sketch.low), np.isfinite(sketch.high)
        else:
            excess, sides = 0 * unit, (_scaled(sketch.low), sketch.low > 0)
        duals = 0 * unit if relaxation is None else _scaled(relaxation.duals[: len(unit)])
        return _table((*sides, np.log1p(lengths) / 2, duals, excess, *self._recalled.unusual_rows))


def logit(chance: Array, least: float) -> Array:
    chance = chance.clip(least, 1 - least)
    return np.asarray(np.log(chance / (1 - chance)))


def _scaled(values: Array, among: Array | bool = True) -> Array:
    """In units of the median magnitude that is not 0, and logarithmic beyond that."""
    sizes = abs(values)[among & (values != 0)]
    return np.asarray(np.arcsinh(values / (np.median(sizes) if len(sizes) else 1)))


def _table(columns: tuple[object, ...]) -> Array:
    table = np.stack(np.broadcast_arrays(*columns), axis=1, dtype=np.float32)  # type: ignore
    return np.asarray(table.clip(-MOST, MOST))

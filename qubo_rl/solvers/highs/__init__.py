"""HiGHS as a helper of `auto` on linear models. All that it finds is checked against the model."""

import math

import numpy as np

from qubo_rl.problems import Model
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.view import View
from qubo_rl.search import Budget, Search
from qubo_rl.search.replicas import Answers
from qubo_rl.solvers.highs.process import Process

__all__ = ["NAME", "Helper", "Process", "can_help"]

NAME = "highs"
_ENTRIES = 30_000  # for each second of the limit, beyond which it does not get past the root
_LEAST, _MOST = 1e-5, 1e9  # coefficients, outside which its tolerances make its proofs unsafe
_CLOSE = 1e-9  # relative: a bound this near to an objective proves it


def can_help(model: Model, seconds: float) -> bool:
    soft, numbers = (
        ~model.hard,
        np.concatenate([model.rows.data, model.linear, model.soft[~model.hard]]),
    )
    sizes, sides = np.abs(numbers[numbers != 0]), np.append(model.low[soft], model.high[soft])
    is_tame = ((sizes >= _LEAST) & (sizes <= _MOST)).all() and np.abs(
        [model.lower, model.upper]
    ).max() <= _MOST
    has_slacks = model.is_whole[soft].all() and (sides == np.rint(sides)).all()
    return bool(model.is_linear and model.rows.nnz <= _ENTRIES * seconds and is_tame and has_slacks)


class Helper:
    """It gives the search what HiGHS finds, and says what HiGHS has proved."""

    def __init__(self, process: Process, search: Search, view: View[Model], seed: int) -> None:
        self._view = view.then(view.problem.hardened())
        self._process, self._search, self._model = process, search, self._view.problem
        self._rng = np.random.default_rng(seed)
        self._part = search.child(self._view, Budget(), NAME)
        self.is_busy, self.proved, self._bound = False, "", -math.inf

    def begin(self) -> None:
        self._search.details.setdefault("ran", []).append(NAME)
        self._process.load(self._model)
        self._process.ask(
            self._model.lower,
            self._model.upper,
            self._best(),
            random_seed=int(self._rng.integers(2**31)),
        )
        self.is_busy = True

    def _best(self) -> Array | None:
        x = self._view.project(self._search.best.x)
        return None if self._model.violation(x) else x

    @property
    def gap(self) -> float:
        """Between the best feasible objective and the bound, over the objective."""
        if (x := self._best()) is None:
            return math.inf
        energy = self._model.energy(x)
        return (energy - self._bound) / max(abs(energy), 1)

    def poll(self, patience: float = 0) -> None:
        for kind, content in self._process.messages(patience):
            if kind == "found":
                self._offer(content)
            elif kind == "bound":
                self._bound = content
            elif kind in ("done", "gone") and self.is_busy:
                self.is_busy = False
                if content == "kOptimal" and abs(self.gap) <= _CLOSE:
                    self.proved = "optimal"
                elif content == "kInfeasible" and self._best() is None:
                    self.proved = "infeasible"

    def _offer(self, values: Array) -> None:
        model = self._model
        x = np.clip(np.rint(values), model.lower, model.upper).astype(np.int64)
        self._part.best.follow(Answers(model, x[None]))
        self._part.best.offer(x, model.energy(x))

"""An annealing run in stages, before each of which a policy sees a few numbers and acts."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import numpy as np

from qubo_rl.learning.episodes.base import Bounds, Episodes
from qubo_rl.problems import Array
from qubo_rl.search.runs import Length

_MOST_FEATURE = 3.0  # beyond which tanh is flat anyway


class StagedEpisodes(Episodes):
    """Its only reward comes at the end.

    A feature is gain * measure + shift. `FEATURES` has those two for each, which bring it to about
    ±1 as a tanh network needs. Stored policies depend on them.
    """

    FEATURES: ClassVar[Mapping[str, tuple[float, float]]]
    pooled = False  # every episode sees the mean observation of the batch
    # In training, each batch of runs draws its steps, so that one policy suits any budget.
    draw_steps: Callable[[np.random.Generator], int] | None = None
    # The next runs, which start from `warm` states if there are any.
    run, warm = Length(1), None
    _started = 0.0

    def plan(self, run: Length, warm: Any = None) -> None:
        self.run, self.warm = run, warm

    def reset(self, which: Array) -> None:
        if self.draw_steps is not None and which.all():
            self.plan(Length(self.draw_steps(self.rng)))
        self._started = self.search.stop.seconds
        super().reset(which)

    def observe(self) -> Any:
        """[replicas, FEATURES]. None depends on the scale of the problem's numbers."""
        gains, shifts = np.array(list(self.FEATURES.values())).T
        own = (gains * self._measured() + shifts).clip(-_MOST_FEATURE, _MOST_FEATURE)
        own = own.astype(np.float32)
        return self.placed(np.tile(own.mean(axis=0), (len(own), 1)) if self.pooled else own)

    def bounds(self) -> Bounds:
        most = np.full(len(self.FEATURES), _MOST_FEATURE, dtype=np.float32)
        return -most, most

    def _steps_of(self, stage: int) -> tuple[int, int]:
        """Where it starts and stops in the run."""
        return stage * self.run.steps // self.length, (stage + 1) * self.run.steps // self.length

    @abstractmethod
    def _measured(self) -> Array: ...

"""RLA's episodes, paced to fit the budget. Training and solving share them."""

import math

from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.episodes.rla import RlaEpisodes
from qubo_rl.problems import Array
from qubo_rl.search import Search
from qubo_rl.solvers.rla.options import RlaOptions

_FLIPS_PER_VARIABLE = 10  # in the first episodes
_MOST_FLIPS_PER_VARIABLE = 10_000  # in the longest, so that long runs still learn and save
_LEAST_HOLD = 32  # below this, calling the policy costs more than the flips
_STRETCH = 1.5  # an episode grows by up to this, so as not to leave a short one after it


class PacedEpisodes(RlaEpisodes):
    """Short episodes teach the most, and long ones find the best solutions.

    So an episode keeps its number of actions, and holds each for longer as the budget is spent:
    with a share p spent, the next takes growth * p³ of it. The last takes what is left.
    """

    def __init__(self, search: Search, hardware: Hardware, options: RlaOptions) -> None:
        super().__init__(search, hardware, options.replicas, options)
        self.length, self._growth = options.rollout_length, options.growth
        flips = _FLIPS_PER_VARIABLE * self.engine.size / self.length
        self._first_hold = options.hold or max(_LEAST_HOLD, math.ceil(flips))
        self._planned: float = self._first_hold
        self.hold, self._is_last = self._first_hold, False

    def metrics(self) -> dict[str, float]:
        return {"search/hold": self.hold}

    def _reset(self, which: Array) -> None:
        super()._reset(which)
        stop, left = self.search.stop, self.search.stop.steps_left()
        if self.options.episode_length and not math.isinf(left):
            steps = self._growth * stop.spent() ** 3 * (self.search.work["steps"] + left)
            steps = min(steps, _MOST_FLIPS_PER_VARIABLE * self.engine.size)
            self._planned = max(self._first_hold, steps / self.length)
            self._is_last = self._growth > 0 and _STRETCH * self._planned * self.length >= left

    def _step(self, actions: Array) -> tuple[Array, Array]:
        stop = self.search.stop
        if self.options.episode_length:
            # An episode that overran the budget would lose its end, where it is at its best.
            fitting = stop.steps_left() / max(self.length - self.elapsed[0], 1)
            self.hold = max(1, int(fitting if self._is_last else min(self._planned, fitting)))
        rewards, ended = super()._step(actions)
        if self._is_last and ended.all() and not stop.should_stop():
            stop.request("time")  # the estimate of the steps left errs a little low
        return rewards, ended

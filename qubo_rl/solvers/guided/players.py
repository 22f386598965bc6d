"""Which runs the guide steers: all, or those after a trial that it has won."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from qubo_rl.engines.swaps import SwapsEngine
from qubo_rl.learning.episodes import anneal
from qubo_rl.learning.episodes.guide import STAGES, GuideEpisodes
from qubo_rl.learning.episodes.play import Policy, play
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.problems import Array
from qubo_rl.search.runs import Length
from qubo_rl.solvers.annealing.common import Player
from qubo_rl.solvers.rlsa import Rlsa

# A stage must sweep for so many calls of the engine, and one more for every so many variables, to
# last about seven times as long as observing and acting.
_LOOK_CALLS, _LOOK_VARIABLES = 0.4, 2500
_FEWEST_STAGES = 6
_TRIAL = 0.035  # of the time limit, for each of three ways to anneal


class Score(NamedTuple):
    """The lowest energy to expect of such a run. That is what a user gets, and less noisy."""

    lowest: float
    error: float

    @classmethod
    def of(cls, energies: Array) -> "Score":
        count, spread = len(energies), float(np.std(energies))
        depth = NormalDist().inv_cdf(count / (count + 1))
        error = spread * math.sqrt((1 + depth**2 / 2) / count)
        return cls(float(np.mean(energies)) - depth * spread, error)


def winner(scores: dict[str, Score]) -> str:
    """A policy's lead shrinks as runs grow, so it must be clear of the noise to count."""
    leader, *others = scores
    for name in others:
        noise = math.hypot(scores[name].error, scores[leader].error)
        if scores[name].lowest < scores[leader].lowest - noise:
            leader = name
    return leader


class Guiding(Player):
    """Pilots and runs with swaps follow the schedule."""

    def __init__(
        self, env: anneal.AnnealEpisodes, policy: Policy, guide: Policy, stages: int | None
    ) -> None:
        super().__init__(env, policy)
        self._guide, self._stages = guide, stages
        self._guided: GuideEpisodes | None = None
        self._can_guide = env.engine.size > 0 and not isinstance(env.engine, SwapsEngine)

    def play(self) -> None:
        is_pilot = self._stages is None and self.env.run.seconds is None
        if self._can_guide and not is_pilot:
            self._play_guided()
        else:
            self.env.search.best.credit("sa")
            play(self.policy)

    def _stages_paid_for(self, sweeps: float) -> int:
        engine = self.env.engine
        return int(sweeps / engine.sweeps_per_call / (_LOOK_CALLS + engine.size / _LOOK_VARIABLES))

    def _play_guided(self) -> None:
        env = self.env
        env.search.best.credit("guided")
        if self._guided is None:
            self._guided = GuideEpisodes([env])
            with env.search.stop.paused():
                self._guide.prepare(self._guided)
        paid_for = self._stages_paid_for(env.run.steps)
        self._guided.length = self._stages or min(max(paid_for, _FEWEST_STAGES), STAGES)
        play(self._guide)


class Trying(Guiding):
    """The schedule, `rlsa`'s policy and the guide each make one run. The winner makes the rest."""

    _chosen = "sa"
    _rlsa: Policy | None = None

    def try_out(self, rate: float, longest: float, warm: Array | None) -> None:
        env, stop = self.env, self.env.search.stop
        sweeps = int(min(_TRIAL * stop.timed_limit * rate, longest))
        if sweeps < anneal.STAGES or not self._can_guide:
            self._choose(Rlsa.name if env.engine.function.order > 2 else "sa")
            return
        names, scores = ["sa", Rlsa.name], {}
        if self._stages_paid_for(min(stop.seconds_left * rate / 2, longest)) >= _FEWEST_STAGES:
            names.append("guided")
        for name in names:
            if stop.should_stop():
                return
            self._choose(name)
            env.plan(Length(sweeps), warm)
            self.play()
            scores[name] = Score.of(env.engine.lowest_energies())
        self._choose(winner(scores))

    def _choose(self, name: str) -> None:
        env, self._chosen = self.env, name
        env.is_steered = name == Rlsa.name
        if env.is_steered and self._rlsa is None:
            with env.search.stop.paused():
                self._rlsa = Steering().policy(Rlsa(), Steering().weights(Rlsa))
                self._rlsa.prepare(env)

    def play(self) -> None:
        if self._chosen == "guided":
            self._play_guided()
        else:
            self.env.search.best.credit(self._chosen)
            play(self._rlsa if self._rlsa and self.env.is_steered else self.policy)

"""Short runs that find which way of searching suits a model, and long runs of the winner."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from qubo_rl.episodes.play import Policy, play
from qubo_rl.episodes.repair import HEAT, RepairEpisodes, action_for
from qubo_rl.problems.arrays import Array

_ROUNDS = (0.18, 5), (0.15, 2), (0.14, 1)  # each one's share of the budget, and how many it keeps
_LEAST_PASSES = 20  # over the model, below which a run says nothing about its contender
_LONGEST_PASSES, _LEAST_LONGEST = 300_000, 3000  # beyond both (the second in steps), runs repeat
_WARM_SHARE, _WARM_HEAT = 0.15, 0.05  # of the budget for refining a warm start, and of the heat
_WARM_SHAPE = 8, 8


class Fixed(Policy):
    """Chains of one shape, on the geometric schedule."""

    is_rule = is_blind = True

    def __init__(self, depth: int, breadth: int) -> None:
        self._action = action_for(depth, breadth)

    def __call__(self, _: None) -> Array:
        return np.tile(self._action, (self.env.num_envs, 1))


class Contender(NamedTuple):
    """Chains under a policy, or row weighting where there is none."""

    name: str
    policy: Policy | None = None
    heat: float = HEAT


def fixed(heat: float, depth: int, breadth: int) -> Contender:
    return Contender(
        f"chains, heat {heat:g}, depth {depth}, breadth {breadth}", Fixed(depth, breadth), heat
    )


class Race:
    """Amounts are in steps where steps bound the search, and otherwise in seconds."""

    def __init__(self, env: RepairEpisodes) -> None:
        self._env, self._stop = env, env.search.stop
        self._is_timed = self._stop.race_seconds is not None

    def run(self, field: list[Contender], warm: Array | None) -> None:
        """The likeliest winner is first."""
        cool = fixed(_WARM_HEAT * HEAT, *_WARM_SHAPE)
        with self._stop.paused():
            for policy in filter(None, (each.policy for each in (*field, cool))):
                policy.prepare(self._env)
        if warm is not None:
            refiner = next((each for each in field if each.policy is None), cool)
            self._attempt(refiner, _WARM_SHARE * self._left(), warm)
        whole, least = (
            self._left(),
            self._amount(_LEAST_PASSES * self._env.engine.steps_per_pass + 1),
        )
        for share, kept in _ROUNDS:  # a large model has time for few, but at least two
            if kept < len(field := field[: max(kept, 2, int(share * whole / least))]):
                amount = min(share * whole / len(field), self._longest())
                ranked = sorted(field, key=lambda each: self._attempt(each, amount))
                # Weighting is the slower to settle, so only the last round may drop it.
                field = [
                    each
                    for each in ranked
                    if each in ranked[:kept] or (each.policy is None and kept > 1)
                ]
        if not self._stop.should_stop():
            self._finish(field[0])

    def _finish(self, winner: Contender) -> None:
        engine = self._env.engine
        self._env.search.details["moves"] = winner.name
        for run in itertools.count():
            if self._stop.should_stop():
                break
            runs = math.ceil(self._left() / self._longest())
            # Weighting has no schedule, so its first long run goes on from the race's best.
            resumes = winner.policy is None and run == 0
            starts = np.array([engine.best_bits(each) for each in range(engine.replicas)])
            self._attempt(winner, self._left() / runs, starts if resumes else None)

    def _attempt(
        self, contender: Contender, amount: float, warm: Array | None = None
    ) -> tuple[float, ...]:
        """One run in every replica. Returns the mean of their lowest violations and costs."""
        env, engine = self._env, self._env.engine
        if self._stop.should_stop():
            return math.inf, math.inf
        steps = math.ceil(amount * env.rate if self._is_timed else amount)
        seconds = amount if self._is_timed else None
        if contender.policy is None:
            until = seconds and self._stop.seconds + seconds
            engine.restart(np.ones(engine.replicas, dtype=bool), warm, None)
            env.drive(engine.weigh, steps, until)
        else:
            env.plan(steps, seconds, contender.heat, warm)
            play(contender.policy)
        return tuple(engine.standings(lowest=True).mean(axis=0))

    def _left(self) -> float:
        limit = self._stop.race_seconds
        return max(self._stop.steps_left() if limit is None else limit - self._stop.seconds, 1e-6)

    def _amount(self, steps: float) -> float:
        return steps / self._env.rate if self._is_timed else steps

    def _longest(self) -> float:
        return self._amount(max(_LONGEST_PASSES * self._env.engine.steps_per_pass, _LEAST_LONGEST))

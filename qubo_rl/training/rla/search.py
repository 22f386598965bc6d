"""RLA's search: rollouts of a policy, paced to fit the budget. Training and inference share it."""

import math
from collections.abc import Callable

import numpy as np
import torch

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.envs.rla import RlaEnvOptions, RlaVectorEnv
from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Problem
from qubo_rl.training.rla.options import RlaOptions
from qubo_rl.training.rla.rollout import Rollout, collect, exploration_noise
from qubo_rl.training.streams import Instances

_FLIPS_PER_VARIABLE = 10  # in the first episodes
_MOST_FLIPS_PER_VARIABLE = 10_000  # in the longest, so that long runs still learn and save
_LEAST_HOLD = 32  # below this, calling the policy costs more than the flips
_STOP_CHECKS = 32  # in a rollout; under DDP each is a message between ranks


def untrained_policy(options: RlaOptions, seed: int) -> ActorCritic:
    generator = torch.Generator().manual_seed(int(np.random.default_rng(seed).integers(2**63)))
    sizes = options.observation_size, options.action_size, options.hidden
    return ActorCritic(*sizes, options.squash, generator)


class RlaSearch:
    """Short episodes teach the most, and long ones find the best solutions.

    So an episode keeps its number of actions, and holds each for longer as the budget is spent:
    with a share p spent, the next rollout takes growth * p³ of it. The last takes what is left.
    """

    def __init__(
        self, instances: Instances, options: RlaOptions, hardware: Hardware, monitor: Monitor
    ) -> None:
        self.instances, self.options = instances, options
        self.hardware, self.monitor = hardware, monitor
        self.hold = 0
        self._problem: Problem | None = None
        self._observation: Array | None = None

    def prepare(self, rng: np.random.Generator) -> None:
        """Draw the next problem, and build its environment unless that is the current one."""
        problem = self.instances(rng)
        if problem is self._problem:
            return
        self._problem, self._observation = problem, None
        settings = self.options.subset(RlaEnvOptions) | self.hardware.subset(Hardware)
        del settings["hold"]  # set before each action
        self._env = RlaVectorEnv(problem, self.options.replicas, _monitor=self.monitor, **settings)
        self._size = problem.num_variables
        flips = _FLIPS_PER_VARIABLE * self._size / self.options.rollout_length
        self._first_hold = self.options.hold or max(_LEAST_HOLD, math.ceil(flips))

    def rollout(
        self,
        policy: ActorCritic,
        rng: np.random.Generator,
        any_rank: Callable[[bool], bool] = bool,
    ) -> Rollout | None:
        """The next rollout, or None if the search had to stop during it."""
        self.prepare(rng)
        monitor, length = self.monitor, self.options.rollout_length
        fixed = self.options.episode_length is not None
        if fixed or self._observation is None:
            self._observation, _ = self._env.reset(seed=int(rng.integers(2**63)))
        planned, last = self._plan() if fixed else (self._first_hold, False)

        def proceed(time: int) -> bool:
            if time % -(-length // _STOP_CHECKS) == 0 and any_rank(monitor.should_stop()):
                return False
            # An episode that overran the budget would lose its end, where it is at its best.
            fitting = monitor.steps_left() / (length - time) if fixed else math.inf
            self.hold = max(1, int(fitting if last else min(planned, fitting)))
            self._env.set_hold(self.hold)
            monitor.policy_calls += self.options.replicas
            return True

        shape = length, self.options.replicas, self.options.action_size
        noise = exploration_noise(shape, self.options.noise_correlation, rng)
        rollout = collect(self._env, policy, self._observation, noise, proceed)
        if rollout is not None:
            self._observation = rollout.last_observation
        if not monitor.should_stop() and last:
            monitor.stop("time")  # the estimate of the steps left errs a little low
        return rollout

    def metrics(self) -> dict[str, float]:
        return {"search/hold": self.hold}

    def _plan(self) -> tuple[float, bool]:
        """The hold for the next episodes, and whether they are the last."""
        done, left = self.monitor.steps, self.monitor.steps_left()
        if math.isinf(left):
            return self._first_hold, False
        steps = self.options.growth * self.monitor.spent() ** 3 * (done + left)
        steps = min(steps, _MOST_FLIPS_PER_VARIABLE * self._size)
        hold = max(self._first_hold, steps / self.options.rollout_length)
        return hold, self.options.growth > 0 and 1.5 * hold * self.options.rollout_length >= left

"""Rollouts of an RLSA policy: a batch of whole runs on each instance, of a length drawn for it."""

from collections.abc import Callable

import numpy as np
import torch

from qubo_rl.engines.annealer import FEATURES, STAGES, MovesOptions
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.envs.anneal import AnnealVectorEnv
from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.policies.thermostat import HIDDEN, Thermostat
from qubo_rl.problems.base import Problem
from qubo_rl.training.rla.rollout import Rollout, collect, exploration_noise
from qubo_rl.training.rlsa.options import RlsaTraining
from qubo_rl.training.streams import Instances

_MOST_CALLS = 8  # of the engine, in a rollout
_LOG_STD = -1.4  # explores about 17% either side of a temperature


def starting_policy(seed: int, start: Thermostat | None = None) -> ActorCritic:
    """Untrained, it follows the schedule of `sa`."""
    generator = torch.Generator().manual_seed(int(np.random.default_rng(seed).integers(2**63)))
    policy = ActorCritic(len(FEATURES), 1, HIDDEN, "sigmoid", generator)
    torch.nn.init.constant_(policy.log_std, _LOG_STD)
    policy.log_std.requires_grad_(False)  # any noise costs energy, so it would shrink to nothing
    if start is not None:
        given = {name: torch.tensor(part) for name, part in start.weights.items()}
        policy.load_state_dict(given, strict=False)
    return policy


class RlsaSearch:
    def __init__(
        self, instances: Instances, options: RlsaTraining, hardware: Hardware, monitor: Monitor
    ) -> None:
        self.instances, self.options = instances, options
        self.hardware, self.monitor = hardware, monitor
        self._problem: Problem | None = None
        self._sweeps = 0

    def prepare(self, rng: np.random.Generator) -> None:
        """Draw the next problem, and build its environment unless that is the current one."""
        if (problem := self.instances(rng)) is not self._problem:
            settings = self.options.subset(MovesOptions) | self.hardware.subset(Hardware)
            del settings["sweeps"]  # set before each rollout
            # As the solver does. An episode's own observation would also betray its noise, which
            # is correlated in time, and that biases the gradient.
            settings["pooled"] = True
            self._problem, count = problem, self.options.replicas
            self._env = AnnealVectorEnv(problem, count, _monitor=self.monitor, **settings)

    def rollout(
        self, policy: ActorCritic, rng: np.random.Generator, any_rank: Callable[[bool], bool]
    ) -> Rollout | None:
        """None if the search had to stop during it. Ranks meet only at its end."""
        self.prepare(rng)
        options, monitor = self.options, self.monitor
        drawn = round(options.shortest * (options.longest / options.shortest) ** rng.random())
        most_calls = options.sweeps or _MOST_CALLS
        self._sweeps = self._env._set_sweeps(options.sweeps or drawn, most_calls)
        observation, _ = self._env.reset(seed=int(rng.integers(2**63)))
        noise = exploration_noise((STAGES, options.replicas, 1), options.noise_correlation, rng)
        # Opposite twins: what noise costs whichever its sign then cancels in the gradient.
        noise[:, 1::2] = -noise[:, : options.replicas - 1 : 2]
        rollout = collect(
            self._env, policy, observation, noise, lambda _: not monitor.should_stop()
        )
        monitor.policy_calls += STAGES * options.replicas * (rollout is not None)
        return None if any_rank(rollout is None) else rollout

    def metrics(self) -> dict[str, float]:
        return {"search/sweeps": self._sweeps}

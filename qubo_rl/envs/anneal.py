"""`qubo_rl/Anneal-v0`: the agent sets the temperature of each stage of an annealing run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from qubo_rl.engines.annealer import FEATURES, MOST_FEATURE, STAGES, Annealer, MovesOptions
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.engines.swaps import make_swaps
from qubo_rl.engines.sweeps import make_sweeps
from qubo_rl.envs.batch import Episodes, Info, SingleForm, VectorForm
from qubo_rl.errors import InputError
from qubo_rl.options import option, redefault
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.inputs import as_problem


@dataclass
class AnnealEnvOptions(MovesOptions):
    sweeps: int = redefault(MovesOptions, "sweeps", 1000)
    pooled: bool = option(False, "every episode sees the mean observation of the batch")


class _Episodes(Episodes):
    """An episode is one replica's run. All have one length, so all begin and end together."""

    def __init__(
        self, problem: Any, count: int, hardware: Hardware, monitor: Monitor, options: Info
    ) -> None:
        settings, problem = AnnealEnvOptions.create(options), as_problem(problem)
        if problem.num_variables == 0:
            raise InputError("a problem with no variables has nothing to anneal")
        if (structure := settings.structure(problem)) is None:
            self.engine = make_sweeps(problem.function, count, hardware)
        else:
            self.engine = make_swaps(problem, structure, count, hardware)
        self.sweeps, self._annealer = settings.sweeps, Annealer(self.engine, settings, monitor)
        self._pooled = settings.pooled
        self.elapsed = np.zeros(count, dtype=np.int64)
        self._rng = np.random.default_rng(0)
        self.observation_space = spaces.Box(-MOST_FEATURE, MOST_FEATURE, (len(FEATURES),))
        self.action_space = spaces.Box(0.0, 1.0, (1,))

    def seed(self, rng: np.random.Generator) -> None:
        self._rng = np.random.default_rng(rng.integers(2**63))
        self.engine.seed(int(self._rng.integers(2**63)))

    def reset(self, which: Array) -> None:
        self._annealer.start(self._rng, self.sweeps)
        self.elapsed[:] = 0

    def observe(self) -> Array:
        own = self._annealer.observe()
        return np.tile(own.mean(axis=0), (len(own), 1)) if self._pooled else own

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Actions are clipped to [0, 1]. The only reward comes at the end."""
        actions = np.asarray(actions, dtype=np.float64).clip(0, 1)
        if actions.size != len(self.elapsed) or np.isnan(actions).any():
            raise InputError("each action must be 1 number, not NaN")
        if self._annealer.stage < STAGES:
            self._annealer.advance(actions)
        self.elapsed += 1
        ended, scales = self.elapsed >= STAGES, self._annealer.scales
        fall = (scales.energy - self.engine.lowest_energies()) / (scales.hot * self.engine.attempts)
        return np.where(ended, fall, 0.0), ended

    def info(self) -> Info:
        return {"energy": self.engine.energies(), "lowest_energy": self.engine.lowest_energies()}

    def best(self) -> Array:
        return self.engine.best_bits(self.engine.leader()[0])


class AnnealEnv(SingleForm[_Episodes]):
    """One run. Keywords are the fields of AnnealEnvOptions, and device, backend and threads."""

    _dynamics = _Episodes


class AnnealVectorEnv(VectorForm[_Episodes]):
    """Many runs in one engine, each at its own temperature."""

    _dynamics = _Episodes

    def _set_sweeps(self, sweeps: int, most_calls: int) -> int:
        """For the next episodes, within a bound on their cost. Returns the length that is set."""
        self._episodes.sweeps = min(sweeps, most_calls * self._episodes.engine.sweeps_per_call)
        return self._episodes.sweeps

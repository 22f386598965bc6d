"""`qubo_rl/NMC-v0`: the agent chooses the backbone of each nonlocal jump."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.engines.sweeps import make_sweeps
from qubo_rl.engines.sweeps.jumps import MOST_ENERGY, JumpOptions, Jumps
from qubo_rl.envs.batch import Episodes, Info, SingleForm, VectorForm
from qubo_rl.errors import InputError
from qubo_rl.options import option
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.inputs import as_problem


@dataclass
class NmcEnvOptions(JumpOptions):
    restart: bool = option(True, "end an episode as soon as it reaches the target")
    target: float | None = option(
        None, "an objective; null is no falsified clause for MaxSAT, and none otherwise"
    )
    branches: int = option(1, "episodes that begin together share a start in groups of this", low=1)


class _Episodes(Episodes):
    """An episode starts from an annealed state. One batch of annealing supplies many starts."""

    def __init__(
        self, problem: Any, count: int, hardware: Hardware, monitor: Monitor, options: Info
    ) -> None:
        self.options, problem = NmcEnvOptions.create(options), as_problem(problem)
        size, self._function = problem.num_variables, problem.function
        if size == 0:
            raise InputError("a problem with no variables has no backbone to choose")
        self.engine = make_sweeps(problem.function, count, hardware)
        self.jumps = Jumps(self.engine, self.options, monitor, problem.floor)
        if not self.jumps.plan.jumps:
            raise InputError("sweeps and anneal_share leave no room for a jump")
        target = self.options.target
        goal = problem.floor if target is None else problem.energy_at(target)
        self._goal = -np.inf if goal is None else goal
        self._starts: list[Array] = []
        self._distance = np.zeros(count)
        self.elapsed = self.jumps.made
        most = np.finfo(np.float32).max
        highest = np.tile(np.array([1, most], dtype=np.float32), (size, 1))
        low, high = np.array([[0, -MOST_ENERGY], [most, MOST_ENERGY]], dtype=np.float32)
        self.observation_space = spaces.Dict(
            variables=spaces.Box(np.zeros_like(highest), highest), overall=spaces.Box(low, high)
        )
        self.action_space = spaces.MultiBinary(size)

    def seed(self, rng: np.random.Generator) -> None:
        self.jumps.seed(np.random.default_rng(rng.integers(2**63)))
        self._starts = []

    def reset(self, which: Array) -> None:
        bits, chosen, branches = self.engine.bits(), np.flatnonzero(which), self.options.branches
        for group in range(0, len(chosen), branches):
            if not self._starts:
                annealed = list(self.jumps.anneal())
                # A start that has reached the target leaves nothing to do.
                unsolved = [x for x in annealed if self._function.energy(x) > self._goal]
                self._starts = unsolved or annealed
            bits[chosen[group : group + branches]] = self._starts.pop()
        self.jumps.start(bits, which)
        self.elapsed, self._distance = self.jumps.made, np.where(which, 0, self._distance)

    def observe(self) -> dict[str, Array]:
        return self.jumps.observe()._asdict()

    def step(self, actions: Array) -> tuple[Array, Array]:
        before, actions = self.engine.bits(), np.asarray(actions)
        if actions.size != before.size or not ((actions == 0) | (actions == 1)).all():
            raise InputError(f"each action must be {self.engine.size} zeros and ones")
        fall = self.jumps.jump(actions.reshape(before.shape).astype(bool))
        self._distance = (before != self.engine.bits()).mean(axis=1)
        reached = self.options.restart & (self.jumps.best <= self._goal)
        return fall / self.jumps.scales.gap, reached | (self.elapsed >= self.jumps.plan.jumps)

    def info(self) -> Info:
        energies = {"energy": self.engine.energies(), "lowest_energy": self.jumps.best.copy()}
        return energies | {"distance": self._distance.copy()}

    def best(self) -> Array:
        return self.engine.best_bits(self.engine.leader()[0])


class NmcEnv(SingleForm[_Episodes]):
    """One search. Keywords are the fields of NmcEnvOptions, and device, backend and threads."""

    _dynamics = _Episodes


class NmcVectorEnv(VectorForm[_Episodes]):
    """Many searches in one engine."""

    _dynamics = _Episodes

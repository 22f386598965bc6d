"""`qubo_rl/NMC-v0`: the agent chooses the backbone of each nonlocal jump."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import SweepsEngine, make_sweeps
from qubo_rl.engines.sweeps.jumps import JumpOptions, Jumps
from qubo_rl.engines.violations import Violations
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.actions import Bits
from qubo_rl.learning.episodes.base import LARGEST, Bounds, Episodes
from qubo_rl.problems import Array, arrays, as_graph
from qubo_rl.search import Search
from qubo_rl.system.options import option

_ENERGY_SCALE = 50  # the paper divides the best energy by N / 50
_MOST_ENERGY = 4  # the paper's instances stay below 2; far beyond it a policy only saturates


@dataclass
class ObservedOptions(JumpOptions):
    factors: bool = option(False, "also observe the violated factors, and a jump's cycles")


@dataclass
class NmcEnvOptions(ObservedOptions):
    restart: bool = option(True, "end an episode as soon as it reaches the target")
    target: float | None = option(
        None, "an objective; null is no falsified clause for MaxSAT, and none otherwise"
    )
    branches: int = option(1, "episodes that begin together share a start in groups of this", low=1)


class NmcEpisodes(Episodes):
    """An episode starts from an annealed state. One batch of annealing supplies many starts."""

    OPTIONS = NmcEnvOptions
    can_stay_on_device = True
    engine: SweepsEngine

    def __init__(
        self, search: Search, hardware: Hardware, engine: SweepsEngine, options: ObservedOptions
    ) -> None:
        super().__init__(search, hardware, engine)
        self.jumps, self.actions = Jumps(search, engine, options), Bits(engine.size)
        self.length = self.jumps.plan.jumps
        self.violations = None
        if options.factors:
            with search.stop.paused():
                self.violations = Violations(as_graph(self.problem.function))
        self._starts: list[Array] = []
        self._lowest = self._reference = engine.energies()
        # A solver's replicas all run to the end, each from its own start.
        self._goal, self._restart, self._branches = -np.inf, False, 1
        if isinstance(options, NmcEnvOptions):
            problem, target = self.problem, options.target
            goal = problem.floor if target is None else problem.energy_at(target)
            self._goal = -np.inf if goal is None else goal
            self._restart, self._branches = options.restart, options.branches

    @classmethod
    def build(
        cls, search: Search, hardware: Hardware, count: int, options: ObservedOptions
    ) -> Self:
        size = search.problem.num_variables
        if size == 0:
            raise InputError("a problem with no variables has no backbone to choose")
        if not options.plan(options.usual_sweeps(size)).jumps:
            raise InputError("sweeps and anneal_share leave no room for a jump")
        return cls(search, hardware, make_sweeps(search.problem.function, count, hardware), options)

    def set_length(self, sweeps: int) -> None:
        """Of the next episodes, with their annealing."""
        self.jumps.set_length(sweeps)
        self.length = self.jumps.plan.jumps

    def stay_on_device(self) -> None:
        super().stay_on_device()
        self.jumps.at_once = self.on_device

    def deltas(self) -> Array:
        return self.engine.deltas()

    def observe(self) -> dict[str, Any]:
        """In units of the instance's smallest typical Δ."""
        gap, engine = self.jumps.scales.gap, self.engine
        bits, variables = self._variables_on_device(gap) if self.on_device else self._variables(gap)
        energy = (self._lowest - self._reference) / gap * _ENERGY_SCALE / max(engine.size, 1)
        heat = self.jumps.temperature(self.elapsed - 1) / gap
        overall = np.column_stack([heat, energy.clip(-_MOST_ENERGY, _MOST_ENERGY)])
        seen = {"variables": variables, "overall": self.placed(overall.astype(np.float32))}
        if self.violations is None:
            return seen
        plan = self.jumps.options.cycles, self.jumps.plan.cycle_sweeps
        cycles = self.placed(np.full((engine.replicas, 2), plan, dtype=np.float32))
        violated = self._violated_on_device if self.on_device else self.violations.factors
        return seen | {"factors": violated(bits), "cycles": cycles}

    def _variables(self, gap: float) -> tuple[Array, Array]:
        variables = np.empty((self.num_envs, self.action_size, 2), dtype=np.float32)
        bits, deltas = self.engine.bits(), self.engine.deltas()
        variables[..., 0] = bits
        variables[..., 1] = np.divide(deltas.clip(0, np.inf, out=deltas), 2 * gap, out=deltas)
        return bits, variables

    def _variables_on_device(self, gap: float) -> tuple[Any, Any]:
        engine: Any = self.engine
        bits, fields = engine.packed_bits(), engine.deltas_on_device().clamp(min=0) / (2 * gap)
        return bits, arrays.library_of(bits).stack([bits.float(), fields.float()], dim=-1)

    @cached_property
    def _violated_on_device(self) -> Any:
        from qubo_rl.engines.tensors import Violated

        return Violated(as_graph(self.problem.function), self.hardware.device)

    def bounds(self) -> dict[str, Bounds]:
        highest = np.tile(np.array([1, LARGEST], dtype=np.float32), (self.engine.size, 1))
        low, high = np.array([[0, -_MOST_ENERGY], [LARGEST, _MOST_ENERGY]], dtype=np.float32)
        bounds = {"variables": (np.zeros_like(highest), highest), "overall": (low, high)}
        if self.violations is None:
            return bounds
        none = np.zeros(self.violations.count, dtype=np.int8)
        return bounds | {"factors": (none, none + 1), "cycles": (low[[0, 0]], high[[0, 0]])}

    def info(self) -> dict[str, Array]:
        distance = np.where(self.elapsed, self.jumps.distances(), 0)
        energies = {"energy": self.engine.energies(), "lowest_energy": self._lowest.copy()}
        return energies | {"distance": distance}

    def describe(self, actions: Array) -> dict[str, float]:
        return {"share in the backbone": float(actions.mean())}

    def seed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.engine.seed(int(self.rng.integers(2**63)))
        self._starts = []

    def _reset(self, which: Array) -> None:
        bits = self.search.best.starts(self.num_envs)
        if bits is None:
            bits, chosen = self.engine.bits(), np.flatnonzero(which)
            for group in range(0, len(chosen), self._branches):
                bits[chosen[group : group + self._branches]] = self._next_start()
        self.engine.reset(bits)
        energies, floor = self.engine.energies(), self.problem.floor
        self._lowest = np.where(which, energies, self._lowest)
        # With no floor to measure from, a policy sees how far the episode has come down.
        self._reference = np.where(which, energies if floor is None else floor, self._reference)
        self.ended |= self.length == 0

    def _next_start(self) -> Array:
        if not self._starts:
            annealed = self.jumps.anneal(self.rng)
            # A start that has reached the target leaves nothing to do.
            unsolved = annealed[self.engine.lowest_energies() > self._goal]
            self._starts = list(unsolved if len(unsolved) else annealed)[::-1]
        return self._starts.pop()

    def _step(self, actions: Array) -> tuple[Array, Array]:
        self.jumps.jump(self.elapsed, actions, self.rng)
        before, self._lowest = self._lowest, np.minimum(self._lowest, self.engine.energies())
        reached = self._restart & (self._lowest <= self._goal)
        ended = reached | (self.elapsed + 1 >= self.length)
        return (before - self._lowest) / self.jumps.scales.gap, ended

"""Nonlocal Monte Carlo: an annealing stage, then jumps that excite a backbone of variables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qubo_rl.engines.monitor import Monitor
from qubo_rl.engines.replicas import best_states
from qubo_rl.engines.sweeps.base import Sweep, SweepsEngine, Watch
from qubo_rl.engines.sweeps.schedule import AnnealOptions, Schedule
from qubo_rl.errors import InputError
from qubo_rl.options import option
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Number

_SWEEPS_PER_VARIABLE = 128  # the paper's runs have 100 to 128
_LEAST_CYCLE = 3
_ENERGY_SCALE = 50  # the paper divides the best energy by N / 50
MOST_ENERGY = 4  # the paper's instances stay below 2; far beyond it a policy only saturates


@dataclass
class JumpOptions(AnnealOptions):
    anneal_share: float = option(0.5, "of the schedule that comes before the jumps", low=0, high=1)
    jumps: int = option(54, "in a run", low=1)
    cycles: int = option(3, "in a jump", low=1)
    cycle_sweeps: int | None = option(
        None, "in a cycle; null fills the run's share for jumps", low=_LEAST_CYCLE
    )
    excitation: str = option(
        "randomise",
        "of the backbone: new random bits, or one hot sweep",
        choices=("randomise", "heat"),
    )
    heat: float = option(20.0, "the hot sweep's temperature over the jump's", low=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        needed = self.jumps * self.cycles * (self.cycle_sweeps or 0)
        if self.sweeps is not None and self.sweeps < needed:
            raise InputError(f"sweeps must be at least jumps * cycles * cycle_sweeps, {needed}")

    def usual_sweeps(self, size: int) -> int:
        if self.sweeps:
            return self.sweeps
        cycle = self.cycle_sweeps or _LEAST_CYCLE
        least = round(self.jumps * self.cycles * cycle / max(1 - self.anneal_share, 0.01))
        return least if self.cycle_sweeps else max(least, _SWEEPS_PER_VARIABLE * size)

    def plan(self, sweeps: int) -> "Plan":
        """A run too short for all its jumps makes fewer."""
        share = (1 - self.anneal_share) * sweeps / self.cycles
        cycle = self.cycle_sweeps or max(_LEAST_CYCLE, int(share / self.jumps))
        room = sweeps / self.cycles if self.cycle_sweeps else share
        jumps = min(self.jumps, int(room / cycle))
        return Plan(sweeps - jumps * self.cycles * cycle, jumps, cycle)


class Plan(NamedTuple):
    anneal_sweeps: int
    jumps: int
    cycle_sweeps: int


class Observation(NamedTuple):
    """What a policy sees, in units of the instance's smallest typical Δ."""

    variables: Array  # [replicas, variables, 2]: the bit, and the field max(Δ, 0) / 2
    overall: Array  # [replicas, 2]: the previous jump's temperature, and the best energy


class Jumps:
    """Runs in a batch of replicas, each of which may be at a different jump.

    The monitor counts the work, and cuts a stage short where the search must stop.
    """

    def __init__(
        self, engine: SweepsEngine, options: JumpOptions, monitor: Monitor, floor: Number | None
    ) -> None:
        self.engine, self.options, self.monitor, self._floor = engine, options, monitor, floor
        self.scales = monitor.measure(engine)
        self._schedule = Schedule.of(options, self.scales)
        self.set_length(options.usual_sweeps(engine.size))
        self.made = np.zeros(engine.replicas, dtype=np.int64)
        self.best = self._reference = engine.energies()  # of the current run
        self.rng = np.random.default_rng(0)

    def set_length(self, sweeps: int) -> None:
        self.plan = self.options.plan(sweeps)
        self._share = self.options.anneal_share if self.plan.jumps else 1.0
        self._temperatures = self._schedule.at(np.linspace(self._share, 1, self.plan.jumps or 1))

    def seed(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.engine.seed(int(rng.integers(2**63)))

    def anneal(self) -> Array:
        """Anneal from random bits, and return the lowest state of each replica."""
        self.engine.reset(self._coins())
        sweep = Sweep(Watch.UPDATES, self.options.shuffle)
        self.monitor.anneal(
            self.engine,
            self.plan.anneal_sweeps,
            lambda at: self._schedule.at(self._share * at),
            sweep,
        )
        return self.engine.lowest_bits()

    def start(self, bits: Array, which: Array | bool = True) -> None:
        """Put the replicas in these states, and begin a new run in those of `which`."""
        self.engine.reset(bits)
        energies = self.engine.energies()
        self.made = np.where(which, 0, self.made)
        self.best = np.where(which, energies, self.best)
        # With no floor to measure from, a policy sees how far the run has come down.
        reference = energies if self._floor is None else self._floor
        self._reference = np.where(which, reference, self._reference)

    def fields(self) -> Array:
        return np.asarray(np.maximum(self.engine.deltas(), 0) / 2)

    def observe(self) -> Observation:
        gap, engine = self.scales.gap, self.engine
        variables = np.empty((engine.replicas, engine.size, 2), dtype=np.float32)
        variables[..., 0], variables[..., 1] = engine.bits(), self.fields() / gap
        best = (self.best - self._reference) / gap * _ENERGY_SCALE / max(engine.size, 1)
        columns = self._temperature(self.made - 1) / gap, best.clip(-MOST_ENERGY, MOST_ENERGY)
        return Observation(variables, np.column_stack(columns).astype(np.float32))

    def jump(self, backbone: Array) -> Array:
        """The paper's Algorithm 1. Returns how far each run's best energy fell.

        Every cycle starts from the same state. The next state is the lowest that any cycle saw
        after its excitation, even if that is worse than where the jump began.
        """
        engine, monitor, shuffle = self.engine, self.monitor, self.options.shuffle
        low = self._temperature(self.made)
        low = low[None, :1] if (low == low[0]).all() else low[None]
        rest = np.broadcast_to(low, (self.plan.cycle_sweeps - 2, low.size))
        start, energy, excited = engine.bits(), engine.energies(), []
        engine.forget()
        for _ in range(self.options.cycles):
            if self.options.excitation == "randomise":
                engine.move_to(start ^ (self._coins() & backbone))
                monitor.count(engine, 1)
            else:
                engine.move_to(start)
                hot = Sweep(Watch.NONE, shuffle, frozen=~backbone)
                monitor.sweep(engine, self.options.heat * low, hot)
            excited.append(engine.energies() - energy)
            monitor.sweep(engine, low, Sweep(Watch.UPDATES, shuffle, frozen=backbone))
            monitor.sweep(engine, rest, Sweep(Watch.UPDATES, shuffle))
        engine.move_to(engine.lowest_bits())
        previous, self.best = self.best, np.minimum(self.best, engine.energies())
        self.made += 1
        if monitor.on_jump is not None:
            with monitor.paused():
                monitor.on_jump(
                    self._trace(start, backbone) | {"excitation": float(np.mean(excited))}
                )
        return np.asarray(previous - self.best)

    def _trace(self, start: Array, backbone: Array) -> dict[str, float]:
        engine, bits = self.engine, self.engine.bits()
        best = best_states(engine)
        return {
            "jump": int(self.made.max()),
            "backbone": float(backbone.mean()),
            "distance": float((bits != start).mean()),
            "distance_to_best": float((bits != best).mean()),
            "basin_energy": float(engine.energies().mean()),
        }

    def _temperature(self, jump: Array) -> Array:
        return self._temperatures.take(jump, mode="clip")

    def _coins(self) -> Array:
        shape = self.engine.replicas, self.engine.size
        return self.rng.integers(0, 2, shape, dtype=np.bool_).view(np.int8)

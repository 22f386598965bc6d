"""Nonlocal Monte Carlo: an annealing stage, then jumps that excite a backbone of variables."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qubo_rl.engines.sweeps import drive
from qubo_rl.engines.sweeps.base import Sweep, SweepsEngine, Watch
from qubo_rl.engines.sweeps.schedule import AnnealOptions, Schedule, shares
from qubo_rl.errors import InputError
from qubo_rl.problems import Array
from qubo_rl.search import Search
from qubo_rl.search.replicas import best_states
from qubo_rl.system.options import option

_SWEEPS_PER_VARIABLE = 128  # the paper's runs have 100 to 128
_LEAST_CYCLE = 3
_SHORT_CYCLE = 30  # sweeps: about what a small backbone needs to settle


@dataclass
class JumpOptions(AnnealOptions):
    anneal_share: float = option(0.5, "of the schedule that comes before the jumps", low=0, high=1)
    jumps: int | None = option(54, "in a run; null is as many as fit, with cycles of 30", low=1)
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
        needed = (self.jumps or 0) * self.cycles * (self.cycle_sweeps or 0)
        if self.sweeps is not None and self.sweeps < needed:
            raise InputError(f"sweeps must be at least jumps * cycles * cycle_sweeps, {needed}")

    def usual_sweeps(self, size: int) -> int:
        if self.sweeps:
            return self.sweeps
        if self.jumps is None:
            return _SWEEPS_PER_VARIABLE * max(size, _SHORT_CYCLE)
        cycle = self.cycle_sweeps or _LEAST_CYCLE
        least = round(self.jumps * self.cycles * cycle / max(1 - self.anneal_share, 0.01))
        return least if self.cycle_sweeps else max(least, _SWEEPS_PER_VARIABLE * size)

    def plan(self, sweeps: int) -> "Lengths":
        """A run too short for all its jumps makes fewer."""
        share = (1 - self.anneal_share) * sweeps / self.cycles
        if self.jumps is None:
            cycle = self.cycle_sweeps or _SHORT_CYCLE
            jumps = int(share / cycle)
        else:
            cycle = self.cycle_sweeps or max(_LEAST_CYCLE, int(share / self.jumps))
            room = sweeps / self.cycles if self.cycle_sweeps else share
            jumps = min(self.jumps, int(room / cycle))
        return Lengths(sweeps - jumps * self.cycles * cycle, jumps, cycle)


class Lengths(NamedTuple):
    anneal_sweeps: int
    jumps: int
    cycle_sweeps: int


class Jumps:
    """Runs in a batch of replicas, each of which may be at a different jump."""

    def __init__(self, search: Search, engine: SweepsEngine, options: JumpOptions) -> None:
        self._search, self._engine, self.options = search, engine, options
        self.scales = drive.measure(search, engine)
        self._schedule = Schedule.of(options, self.scales)
        self.at_once = False  # read the engine only at the end of an annealing or a jump
        self._start: Array | None = None  # of the last jump
        self.set_length(options.usual_sweeps(engine.size))

    def set_length(self, sweeps: int) -> None:
        self.plan = self.options.plan(sweeps)
        self._share = self.options.anneal_share if self.plan.jumps else 1.0
        self._temperatures = self._schedule.at(np.linspace(self._share, 1, self.plan.jumps or 1))

    def temperature(self, jump: Array) -> Array:
        return self._temperatures.take(jump, mode="clip")

    def anneal(self, rng: np.random.Generator) -> Array:
        """Anneal from random bits, and return the lowest state of each replica."""
        engine, length = self._engine, self.plan.anneal_sweeps
        engine.reset(engine.random_bits(engine.replicas, rng))
        sweep, flips = Sweep(Watch.UPDATES, self.options.shuffle), engine.flips()
        for done in range(0, length, engine.sweeps_per_call):
            if self._search.stop.should_stop():
                break
            progress = shares(done, min(done + engine.sweeps_per_call, length), length)
            self._sweep(self._schedule.at(self._share * progress), sweep)
        self._finish(flips)
        return engine.lowest_bits()

    def jump(self, made: Array, backbone: Array, rng: np.random.Generator) -> None:
        """The paper's Algorithm 1, in replicas that have made so many jumps.

        Every cycle starts from the same state. The next state is the lowest that any cycle saw
        after its excitation, even if that is worse than where the jump began.
        """
        engine, search, options = self._engine, self._search, self.options
        low, shuffle = self.temperature(made), options.shuffle
        low = low[None, :1] if (low == low[0]).all() else low[None]
        rest = np.broadcast_to(low, (self.plan.cycle_sweeps - 2, low.size))
        start, frozen, excited = engine.packed_bits(), engine.pack(backbone), []
        energy, flips = engine.energies(), engine.flips()
        engine.forget()
        for _ in range(options.cycles):
            if options.excitation == "randomise":
                engine.move_to(engine.scrambled(start, frozen, rng))
                drive.count(search, engine, 1)
            else:
                engine.move_to(start)
                hot = Sweep(Watch.NONE, shuffle, frozen=~backbone)
                self._sweep(options.heat * low, hot)
            if search.hooks.jump is not None:
                excited.append(engine.energies() - energy)
            self._sweep(low, Sweep(Watch.UPDATES, shuffle, frozen))
            self._sweep(rest, Sweep(Watch.UPDATES, shuffle))
        engine.move_to(engine.packed_bits(lowest=True))
        self._finish(flips)
        self._start = start
        if search.hooks.jump is not None:
            with search.stop.paused():
                search.hooks.jump(self._trace(int(made.max()) + 1, engine.unpack(frozen), excited))

    def _sweep(self, temperatures: Array, how: Sweep) -> None:
        drive.sweep(self._search, self._engine, temperatures, how, reports=not self.at_once)

    def _finish(self, flips: int) -> None:
        if self.at_once:
            drive.report(self._search, self._engine, flips)

    def distances(self) -> Array:
        """The share of the bits that the last jump changed, in each replica."""
        bits = self._engine.packed_bits()
        changed = bits ^ (bits if self._start is None else self._start)
        return np.asarray(self._engine.unpack(changed).mean(axis=1))

    def _trace(self, jump: int, backbone: Array, excited: list[Array]) -> dict[str, float]:
        engine = self._engine
        return {
            "jump": jump,
            "backbone": float(backbone.mean()),
            "distance": float(self.distances().mean()),
            "distance_to_best": float((engine.bits() != best_states(engine)).mean()),
            "basin_energy": float(engine.energies().mean()),
            "excitation": float(np.mean(excited)),
        }

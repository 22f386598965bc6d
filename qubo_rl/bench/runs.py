"""One run of a benchmark: making it, and keeping it on disk."""

import dataclasses
import hashlib
import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from qubo_rl import solvers
from qubo_rl.bench import functions, model_peers, peers, provenance, specialists
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.problems import Array, Number, Problem
from qubo_rl.result import Result, Solution, scored
from qubo_rl.search import Budget, Search
from qubo_rl.system import files

Loaded = TypeVar("Loaded")

VERSION = 1
POINTS = 40  # on a curve, at equal shares of the budget


@dataclasses.dataclass(frozen=True)
class Case:
    """A method, an instance and a seed."""

    instance: str
    problem: Problem
    target: Number | None
    method: str
    settings: dict[str, Any]  # the solver, its checkpoint and its options
    seed: int
    budget: Budget
    hardware: Hardware
    training: int = 0  # which of the method's trained policies
    reference: Number | None = None  # the best known objective

    @property
    def goal(self) -> Number | None:
        """The energy at which a replica has succeeded."""
        return self.problem.floor if self.target is None else self.problem.energy_at(self.target)

    @property
    def can_be_kept(self) -> bool:
        """No hash tells when a user's code has changed, so its runs are always made again."""
        own = any(self.settings.get(key) for key in ("policy", "wrappers"))
        return not (own or "network" in self.settings or callable(self.settings["solver"]))

    @property
    def is_ours(self) -> bool:
        """Under the name of one of ours, a peer is the plain library."""
        solver = self.settings["solver"]
        return not callable(solver) and solver in solvers.SOLVERS.keys() - model_peers.PEERS

    def solve(self, search: Search) -> Result:
        options = dict(self.settings)
        solver = options.pop("solver")
        try:
            steering = Steering(*(options.pop(key, None) for key in Steering.KEYS))
            if callable(solver):
                result = functions.run(search, solver, self.hardware, self.seed)
            elif solver in model_peers.PEERS and not steering.given:
                result = model_peers.run(search, solver, self.hardware, self.seed, options)
            elif solver in specialists.PEERS and not steering.given:
                result = specialists.run(search, solver, self.seed, options)
            elif solver in peers.PEERS and not steering.given:
                result = peers.run(search, solver, self.hardware, self.seed, options)
            else:
                result = solvers.run(search, solver, self.hardware, self.seed, steering, options)
        except InputError as error:
            raise InputError(f"{self.method} on {self.instance}: {error}") from error
        if result.stopped_by == "interrupt":
            raise KeyboardInterrupt  # half a run must not be taken up as a whole one
        return result

    def file_name(self) -> str:
        """It changes with whatever changes the run, so that a stale one is never taken up."""
        settings = dict(self.settings)
        if not self.can_be_kept:
            settings = {"solver": None, "label": self.method, "training": self.training}
        if settings.get("checkpoint"):
            data = files.read_bytes(Path(settings["checkpoint"]))
            settings["checkpoint"] = hashlib.sha256(data).hexdigest()
        where = dataclasses.asdict(self.hardware) | {"threads": self.hardware.thread_count}
        key = [
            self.problem.fingerprint,
            self.goal,
            settings,
            self.seed,
            where,
            provenance.code_hash(),
        ]
        text = json.dumps([*key, vars(self.budget)], sort_keys=True, default=np.generic.item)
        return hashlib.sha256(text.encode()).hexdigest()[:20] + ".json"


@dataclasses.dataclass
class Record:
    """`curve` and `jumps` are columns. `solutions` are those of the replicas that succeeded.

    `gains` has the seconds and the objective of each better answer, where the method shows them.
    """

    result: dict[str, Any]
    steps: int
    curve: dict[str, list[float]]
    jumps: dict[str, list[float]]
    solutions: list[str]
    gains: list[tuple[float, Number]] | None = None

    @property
    def answer(self) -> Number | None:
        """The energy of what the run returned, if that is feasible."""
        return self.result["energy"] if self.result["feasible"] else None

    def solution_bits(self) -> Array:
        size = len(self.result["x"])
        packed = [np.frombuffer(bytes.fromhex(each), np.uint8) for each in self.solutions]
        bits = [np.unpackbits(each, count=size) for each in packed]
        return np.array(bits, dtype=np.uint8).reshape(len(bits), size)

    def text(self) -> str:
        return json.dumps({"version": VERSION} | vars(self))

    @classmethod
    def load(cls, path: Path) -> "Record":
        return load(path, cls)


def load(path: Path, build: Callable[..., Loaded]) -> Loaded:
    """What `build` makes of the keys of a saved run."""
    try:
        content = json.loads(files.read_bytes(path))
        if content.pop("version") != VERSION:
            raise InputError(f"{path}: a later qubo-rl wrote this run; upgrade qubo-rl")
        return build(**content)
    except (AttributeError, KeyError, TypeError, UnicodeError, json.JSONDecodeError):
        raise InputError(f"{path}: this run is damaged; delete it to make it again") from None


def succeeded(energies: Array, goal: Number | None) -> Array:
    """Real weights may miss a target by a rounding error."""
    if goal is None:
        return np.zeros(len(energies), dtype=bool)
    return energies <= (goal if energies.dtype.kind == "i" else goal + 1e-9 * abs(goal))


class _Recorder:
    """Takes a run's traces. The search's clock stands still meanwhile."""

    def __init__(self, search: Search, goal: Number | None) -> None:
        self._search, self._goal = search, goal
        self.points: list[dict[str, float]] = []
        self.jumps: list[dict[str, float]] = []
        self.gains: list[tuple[float, Number]] = []
        self._seen: Array | None = None

    def progress(self) -> None:
        best = self._search.best
        if best.x is not self._seen:
            with self._search.stop.paused():
                self._seen, objective = best.x, best.problem.decode(best.x).objective
            if objective is not None:
                self.gains.append((best.improved_at, objective))
        self.fill(min(int(self._search.stop.spent() * POINTS), POINTS - 1))

    def fill(self, count: int, answer: Solution | None = None) -> None:
        search = self._search
        if len(self.points) >= count:
            return
        with search.stop.paused():
            answer = answer or scored(search.problem, search.best.x)
            engine, distance = search.best.replicas, 0.0
            energies = np.array(search.best.replica_energies())
            if engine is not None:
                distance = float((engine.bits() != search.best.replica_states()).mean())
            point = {
                "steps": search.work["steps"],
                "seconds": search.stop.seconds,
                "energy": answer.energy if answer.feasible else math.nan,
                "mean_energy": float(energies.mean()),
                "successes": int(succeeded(energies, self._goal).sum()),
                "distance_to_best": distance,
            }
        self.points += [point] * (count - len(self.points))


def _columns(rows: list[dict[str, float]]) -> dict[str, list[float]]:
    return {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}


def make(case: Case) -> Record:
    search = Search.of(case.problem, case.budget)
    recorder = _Recorder(search, case.goal)
    search.hooks.progress.append(recorder.progress)
    search.hooks.jump = recorder.jumps.append
    result = case.solve(search)
    recorder.fill(POINTS, result)
    states = search.best.replica_states()
    energies = [case.problem.energy(x) for x in states]
    solutions = states[succeeded(np.array(energies), case.goal)]
    if len(result.replica_energies) > len(energies):  # a function's Result keeps only one state
        energies, count = result.replica_energies, len(recorder.points)
        successes = int(succeeded(np.array(energies), case.goal).sum())
        own = {"mean_energy": float(np.mean(energies)), "successes": successes}
        recorder.points = [recorder.points[-1] | own] * count
    if not result.details.get("answered", True):
        energies, solutions = [], solutions[:0]
        recorder.points = [recorder.points[-1] | {"mean_energy": math.nan, "successes": 0}] * POINTS
    last = [] if result.objective is None else [(result.improved_at, result.objective)]
    return Record(
        result.to_dict() | {"replica_energies": energies},
        search.work["steps"],
        _columns(recorder.points),
        _columns(recorder.jumps),
        [np.packbits(x > case.problem.start).tobytes().hex() for x in solutions],
        recorder.gains + last if case.is_ours else None,
    )

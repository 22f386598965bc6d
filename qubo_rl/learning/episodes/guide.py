"""`qubo_rl/Guide-v0`: before each stage of annealing, the agent gives each variable its rule."""

import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import Rules, Sweep, Use, Watch, make_sweeps
from qubo_rl.engines.sweeps.schedule import AnnealOptions
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.actions import Shares
from qubo_rl.learning.episodes.anneal import AnnealEpisodes, MovesOptions
from qubo_rl.learning.episodes.base import Bounds, Episodes
from qubo_rl.learning.episodes.statistics import MOST, OVERALL, VARIABLES, Couplings, Statistics
from qubo_rl.problems import Array
from qubo_rl.search import Search
from qubo_rl.search.replicas import Joined
from qubo_rl.system.options import option, redefault

STAGES = 12
# At an action of 1, and negated at 0: the logarithm of the heat, the shift, and that of the power.
_RANGES = 3.0, 4.0, 1.5


@dataclass
class GuideEnvOptions(AnnealOptions):
    sweeps: int = redefault(AnnealOptions, "sweeps", 1000)
    replicas: int = option(64, "in one episode", low=1)


def rules_of(action: Array) -> Rules:
    """An action is each variable's heat, then each one's shift, and then the power.

    With rows of actions, each part has a row for each.
    """
    signed = 2 * action.astype(np.float32) - 1
    heat, shift = np.split(signed[..., :-1], 2, axis=-1)
    power = np.exp(_RANGES[2] * signed[..., -1])
    return Rules(np.exp(_RANGES[0] * heat), _RANGES[1] * shift, power)


class GuideEpisodes(Episodes):
    """An episode is one run of a whole population of replicas.

    With Numba each has an engine of its own. On torch they are the `groups` of one engine.
    Actions of ½ are plain annealing. The only reward comes at the end.
    """

    OPTIONS, length, action_blocks = GuideEnvOptions, STAGES, 2
    draw_steps: Any = None  # as in `StagedEpisodes`

    def __init__(self, runs: list[AnnealEpisodes], groups: int = 1) -> None:
        first, engines = runs[0], [each.engine for each in runs]
        super().__init__(first.search, first.hardware, Joined(engines), len(runs) * groups)
        self.rng, self._groups = first.rng, groups
        self.runs, self.actions = runs, Shares(2 * first.engine.size + 1, per_variable=True)
        with self.search.stop.paused():  # to compile
            first.engine.guide(rules_of(np.full(self.action_size, 0.5)), self.rng)
            first.engine.run(np.zeros(0), Sweep(Watch.NONE))
            first.engine.guide(None, self.rng)
            Statistics.prepare()
        self.couplings = Couplings(self.problem.function)
        self._statistics = [Statistics(self.couplings, each, groups) for each in runs]

    @classmethod
    def build(cls, search: Search, hardware: Hardware, count: int, options: Any) -> Self:
        if search.problem.num_variables == 0:
            raise InputError("a problem with no variables has nothing to anneal")
        moves = MovesOptions(**options.subset(AnnealOptions), moves="flips")
        groups = count if hardware.backend == "torch" else 1
        engine = make_sweeps(
            search.problem.function, groups * options.replicas, hardware, Use.PLAIN
        )
        first = AnnealEpisodes(search, hardware, engine, moves)
        first.length = STAGES
        # A Numba engine takes longer to lay out than an episode takes to run.
        shared = search, search.problem, engine.function, hardware
        copies = (
            copy.deepcopy(first, {id(each): each for each in shared}) for _ in range(groups, count)
        )
        return cls([first, *copies], groups)

    def _by_episode(self, values: list[Array]) -> Array:
        """From each run's rows, one a replica."""
        return np.concatenate(values).reshape(self.num_envs, -1, *values[0].shape[1:])

    def seed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        for run in self.runs:
            run.seed(int(self.rng.integers(2**63)))

    def observe(self) -> dict[str, Array]:
        variables, overall = zip(*(each.observe() for each in self._statistics), strict=True)
        return {"variables": np.concatenate(variables), "overall": np.concatenate(overall)}

    def bits(self) -> Array:
        """[episodes, replicas, variables]."""
        return self._by_episode([each.bits() for each in self.runs])

    def deltas(self) -> Array:
        return self._by_episode([each.engine.deltas() for each in self.runs])

    def bounds(self) -> dict[str, Bounds]:
        shapes = {"variables": (self.engine.size, len(VARIABLES)), "overall": (len(OVERALL),)}
        most = {key: np.full(shape, MOST, dtype=np.float32) for key, shape in shapes.items()}
        return {key: (-each, each) for key, each in most.items()}

    def info(self) -> dict[str, Array]:
        """The means over each episode's replicas."""
        infos = [each.info() for each in self.runs]
        return {
            key: self._by_episode([each[key] for each in infos]).mean(axis=1) for key in infos[0]
        }

    def describe(self, actions: Array) -> dict[str, float]:
        heat, shift, power = rules_of(actions[0])
        return {
            "mean heat": float(heat.mean()),
            "shift": float(shift.mean()),
            "power": float(power),
        }

    def metrics(self) -> dict[str, float]:
        return self.runs[0].metrics()

    def _reset(self, which: Array) -> None:
        drawn = None if self.draw_steps is None else self.draw_steps(self.rng)
        marks = which.reshape(-1, self._groups)
        for run, statistics, own in zip(self.runs, self._statistics, marks, strict=True):
            if not own.any():
                continue
            if drawn is not None and own.all():
                run.plan(run.run._replace(steps=drawn))
            run.length = self.length
            run.reset(own.repeat(run.num_envs // self._groups))
            statistics.reset(own)

    def _step(self, actions: Array) -> tuple[Array, Array]:
        rewards, by_run = [], actions.reshape(len(self.runs), self._groups, -1)
        for run, statistics, own in zip(self.runs, self._statistics, by_run, strict=True):
            run.select()
            statistics.mark()
            run.engine.guide(rules_of(own if self._groups > 1 else own[0]), run.rng)
            rewards.append(run.step(np.full(run.num_envs, 0.5)))
            run.engine.guide(None, run.rng)
        return self._by_episode(rewards).mean(axis=1), self.elapsed + 1 >= self.length

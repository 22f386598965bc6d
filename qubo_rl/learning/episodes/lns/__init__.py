"""Large-neighbourhood search. An action frees some variables, and a solver finds their values."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.episodes.actions import Bits
from qubo_rl.learning.episodes.base import Bounds, Episodes, deltas_of
from qubo_rl.learning.episodes.lns.earlier import Earlier, Recalled
from qubo_rl.learning.episodes.lns.evidence import MOST, ROWS, VARIABLES, Evidence, logit
from qubo_rl.learning.episodes.lns.parts import Effort, Parts, cost_of, parts_for
from qubo_rl.learning.episodes.lns.sketch import Sketch
from qubo_rl.models import Model
from qubo_rl.problems import Array
from qubo_rl.search import Search
from qubo_rl.system.options import Options, option

STATE = "side", "loose", "near", "age", "differs"
OVERALL = "progress", "feasible", "local", "stuck", "size"
_FEWEST, _PER_DOUBT = 20, 3  # free variables at first: at least; for each that may be wrong
# Of a part: after one that was finished, or cut off; after one that had no feasible state.
_GROWTH, _WIDENING = 1.4, 2.0
_QUICK = 0.25  # of its time, within which a part grows twice over
_LONGER, _LONGEST = 1.04, 4  # its time, after a part that gains nothing; and at most
_SPREAD, _NEAR = 3, 3.0  # steps over the rows from a region's centre; and the most of `near`
_GREAT = 0.02  # a relative gain, which shows that much more is still wrong
_SURE = 1e-4  # the least chance that a value is wrong
_SAME = 1e-7  # a relative gain that only uses up the rows' tolerance


@dataclass
class PartOptions(Options):
    seconds: float | None = option(None, "for an exact solver on one part, at first", above=0)
    nodes: int = option(50, "for it, where seconds is null", low=1)
    width: float = option(1.0, "times the usual number of free variables, at first", above=0)
    relax: bool = option(True, "solve a linear model's relaxation first")
    dive: bool = option(False, "widen the first part around a feasible state by a dive")
    cuts: bool = option(True, "solve a linear part by HiGHS's tree, and not by plain branching")


@dataclass
class LnsEnvOptions(PartOptions):
    length: int = option(12, "parts in an episode", low=1)


@dataclass
class Trail:
    """One episode. Parts are by turns spread out and local, but a great gain earns another turn."""

    x: Array
    cost: float  # infinite while x is only a guess
    counts: list[float]  # the free variables that a solver can finish, in each kind
    seconds: float | None
    ages: Array  # the parts since each variable was last free
    insists: bool  # on its guess, whatever feasible state is known
    is_local: bool = False
    stuck: int = 0  # parts since the last gain
    used: float = 0.0  # the share of its time that the last part took; infinite if cut off
    has_gained: bool = False
    has_dived: bool = False
    is_over: bool = False  # the whole problem was one part, and was finished
    centre: int = 0  # of a local part
    asked: tuple[Array, float] = field(init=False)  # the free variables, and when

    @property
    def count(self) -> int:
        return round(self.counts[self.is_local])

    def consider(self, x: Array, cost: float) -> None:
        if cost < self.cost and not self.insists:
            self.x, self.cost = x, cost


class LnsEpisodes(Episodes):
    """The reward is minus the relative distance from a reference, so its sum is a primal integral.

    The reference is the relaxation's cost, or else the first feasible one.
    """

    OPTIONS = LnsEnvOptions
    engine: Parts

    def __init__(
        self, search: Search, hardware: Hardware, parts: Parts, count: int, options: LnsEnvOptions
    ) -> None:
        super().__init__(search, hardware, parts, count)
        self.options, self.length, self.subject = options, options.length, parts.view.problem
        self.actions = Bits(self.subject.num_variables)
        self.earlier: Earlier | None = None
        self.is_blind = False  # to an earlier answer of this very problem
        self.foretell: Callable[[], Array] | None = None  # a policy's own chances, for the guess
        self.trails: list[Trail] = []
        self._reference: float | None = None

    @classmethod
    def build(cls, search: Search, hardware: Hardware, count: int, options: LnsEnvOptions) -> Self:
        return cls(search, hardware, parts_for(search, hardware), count, options)

    @cached_property
    def sketch(self) -> Sketch:
        return Sketch(self.subject)

    @cached_property
    def recalled(self) -> Recalled:
        """A start that the user gave counts as the nearest answer."""
        none = Recalled.of_answers(self.sketch, np.zeros((0, self.sketch.size)))
        found = none if self.earlier is None else self.earlier.recall(self.sketch, self.is_blind)
        if self.search.best.given is None:
            return found
        (x, *_), is_known, *_ = self.search.best.given
        given = 1.0 * self.engine.view.project(x)
        given[: len(x)][~is_known] = np.nan
        return found._replace(answers=np.vstack([given, found.answers]))

    @property
    def needs_relaxation(self) -> bool:
        return self.options.relax and self.engine.can_relax

    @cached_property
    def evidence(self) -> Evidence:
        if self.needs_relaxation:
            self.engine.relax(self.recalled.basis)
            self.engine.wait(self.search.stop.should_hurry)
        return Evidence(self.sketch, self.recalled, self.engine.relaxation)

    def seed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def best_solution(self) -> Array:
        return self.search.best.x

    def bits(self) -> Array:
        return np.stack([each.x for each in self.trails])

    def deltas(self) -> Array:
        return deltas_of(self.subject, self.bits())

    def _graph(self) -> Any:
        from qubo_rl.learning.episodes.graph import model_graph

        if not isinstance(self.subject, Model):
            return super()._graph()
        _ = self.evidence
        return model_graph(self.subject, self.engine.relaxation)

    def _reset(self, which: Array) -> None:
        """The best earlier answer is often far from today's, so a part is first tried elsewhere."""
        evidence, sketch, best = self.evidence, self.sketch, self.search.best
        self._chance = evidence.chance if self.foretell is None else self.foretell()
        x = evidence.guess()
        cost = cost_of(self.subject, x)
        self._known = x, cost
        if cost < math.inf:
            best.offer(lifted := self.engine.view.lift(x), self.problem.energy(lifted))
        is_foretold = self.earlier is not None or self.foretell is not None
        insists = is_foretold and self.engine.is_exact and best.given is None
        if insists:
            x, cost = evidence.likeliest(self._chance), math.inf
        doubts = abs(sketch.away(x) - self._chance)[sketch.is_choice]
        count = self.options.width * (_FEWEST + _PER_DOUBT * doubts.sum())
        count = float(np.clip(count, 1, max(len(doubts), 1)))
        self.trails = [
            Trail(x, cost, [count] * 2, self.options.seconds, 0 * x, insists)
            if begins
            else self.trails[at]
            for at, begins in enumerate(which)
        ]

    def follow_best(self) -> None:
        """Go on from the search's best state, which another solver may have found."""
        x = self.engine.view.project(self.search.best.x)
        cost = cost_of(self.subject, x)
        for trail in self.trails:
            trail.consider(x, cost)

    def ask(self, trail: Trail, is_free: Array) -> None:
        seconds, seed = trail.seconds, int(self.rng.integers(2**31))
        dives = self.options.dive and trail.cost < math.inf and not trail.has_dived
        effort = Effort(seconds, None if seconds else self.options.nodes, self.options.cuts, dives)
        trail.asked, trail.has_dived = (is_free, self.search.stop.seconds), trail.has_dived or dives
        self.engine.ask(trail.x, is_free, effort, seed, abs(logit(self._chance, _SURE)))

    def settle(self, trail: Trail) -> None:
        """Take in the part that has been solved, and size the next."""
        (is_free, asked), found, status = trail.asked, self.engine.found, self.engine.status
        before, cost = trail.cost, cost_of(self.subject, found)
        is_first = cost < before == math.inf
        trail.has_gained = is_first or before - cost > _SAME * abs(before)
        is_great = before - cost > _GREAT * abs(before)
        if found is not None and cost <= before:
            self.search.work.add(flips=int((found != trail.x).sum()))
            trail.x, trail.cost = found, cost
        trail.insists &= status == "infeasible"
        trail.consider(*self._known)
        used = (self.search.stop.seconds - asked) / trail.seconds if trail.seconds else 1
        trail.used = math.inf if status == "cut off" else used
        is_whole = is_free[self.sketch.is_choice].all()
        trail.is_over = bool(is_whole and status != "cut off" and self.engine.is_exact)
        trail.ages = np.where(is_free, 0, trail.ages + 1)
        trail.stuck = 0 if trail.has_gained else trail.stuck + 1
        self._resize(trail, status == "infeasible", is_great)
        if before == math.inf:
            trail.counts = [trail.counts[trail.is_local]] * 2
        elif not is_great:
            trail.is_local = not trail.is_local
        trail.centre = self._centre(trail)

    def _resize(self, trail: Trail, is_infeasible: bool, is_great: bool) -> None:
        if is_infeasible:
            factor = _WIDENING
        elif trail.used < math.inf:
            factor = _GROWTH ** (2 if trail.used < _QUICK else 1)
        elif self.engine.is_exact:
            factor = _GROWTH if is_great else 1 / _GROWTH
        else:
            factor = 1 if trail.has_gained else 1 / _GROWTH
        most = max(self.sketch.is_choice.sum(), 1)
        trail.counts[trail.is_local] = float(
            np.clip(trail.counts[trail.is_local] * factor, 1, most)
        )
        if trail.seconds and self.options.seconds and not (trail.has_gained or is_infeasible):
            trail.seconds = min(trail.seconds * _LONGER, _LONGEST * self.options.seconds)

    def _centre(self, trail: Trail) -> int:
        """A variable that costs more than was foretold, or else one that is likely to be wrong."""
        sketch, model = self.sketch, self.subject
        blame = (sketch.costs * (trail.x - self.evidence.likeliest(self._chance))).clip(0)
        if not (isinstance(model, Model) and model.is_linear and blame.any()):
            blame = (abs(sketch.away(trail.x) - self._chance) + 1 / sketch.size) * sketch.is_choice
        return int(np.argmax(blame / self.rng.exponential(size=sketch.size)))

    def _step(self, actions: Array) -> tuple[Array, Array]:
        stop = self.search.stop
        for trail, is_free in zip(self.trails, actions, strict=True):
            if not (stop.should_hurry() or self.engine.is_gone):
                self.ask(trail, is_free | self.always_free)
                self.engine.wait(stop.should_hurry)
                self.settle(trail)
        self.search.work.add(steps=1)
        return -self._gaps() / self.length, self.elapsed + 1 >= self.length

    @cached_property
    def always_free(self) -> Array:
        """Totals; and continuous variables, unless fixing them is what makes a part easy."""
        is_linear = not isinstance(self.subject, Model) or self.subject.is_linear
        return self.sketch.follows | self.sketch.is_continuous & is_linear

    def _gaps(self) -> Array:
        costs = np.array([each.cost for each in self.trails])
        if self._reference is None and np.isfinite(costs).any():
            self._reference = float(costs.min())
            if isinstance(self.subject, Model) and self.engine.relaxation is not None:
                model = self.subject
                self._reference = model.sign * (model.linear @ self.evidence.relaxed + model.offset)
        reference = self._reference or 0.0
        finite = np.where(np.isfinite(costs), costs, reference)
        gaps = (finite - reference) / (np.maximum(abs(finite), abs(reference)) + 1e-30)
        return np.where(np.isfinite(costs), gaps.clip(-1, 1), 1.0)

    def state(self, trail: Trail) -> Array:
        """[variables, STATE]. `side` is 1 for a variable at its start, and otherwise -1."""
        x, evidence = trail.x, self.evidence
        columns = (
            np.where(x == self.sketch.start, 1, -1),
            evidence.looseness(x),
            self._near(trail),
            np.minimum(np.log1p(trail.ages), MOST),
            np.minimum(abs(x - evidence.relaxed), 1),
        )
        return np.stack(columns, axis=1, dtype=np.float32)

    def _near(self, trail: Trail) -> Array:
        """Above 0 for the variables that a walk over the rows is likeliest to reach.

        It starts from a local part's centre, or from the rows that a guess breaks.
        """
        sketch = self.sketch
        near = np.zeros(sketch.size, dtype=np.float32)
        model, holds = self.subject, sketch.holds
        if trail.cost == math.inf and isinstance(model, Model):
            is_broken = (model.excess(trail.x) > 0) & model.hard & ~model.is_mixed
            if not is_broken.any():
                return near
            near += holds[: len(model.low)].T @ is_broken
        elif trail.is_local:
            near[trail.centre] = 1
        else:
            return near
        lengths = np.maximum(np.diff(holds.indptr), 1)
        for _ in range(_SPREAD):
            step = holds.T @ (holds @ near / lengths)
            near += step / (step.sum() or 1)
        wrong = abs(sketch.away(trail.x) - self._chance) + 1 / sketch.size**0.5
        ranks = np.argsort(np.argsort(-near * wrong * sketch.is_choice)) + 1
        return np.asarray(np.log(trail.count / ranks).clip(-_NEAR, _NEAR))

    def observe(self) -> dict[str, Array]:
        overall = [
            (
                min(elapsed / self.length, 1),
                trail.cost < math.inf,
                trail.is_local,
                min(math.log1p(trail.stuck), MOST),
                max(math.log(trail.count / self.sketch.size), -MOST),
            )
            for trail, elapsed in zip(self.trails, self.elapsed, strict=True)
        ]
        return {
            "variables": self.evidence.variables[None].repeat(self.num_envs, axis=0),
            "rows": self.evidence.rows[None].repeat(self.num_envs, axis=0),
            "state": np.stack([self.state(each) for each in self.trails]),
            "overall": np.array(overall, dtype=np.float32),
        }

    def bounds(self) -> dict[str, Bounds]:
        size, count = self.sketch.size, len(self.sketch.low)
        shapes = {
            "variables": (size, len(VARIABLES)),
            "rows": (count, len(ROWS)),
            "state": (size, len(STATE)),
            "overall": (len(OVERALL),),
        }
        most = {key: np.full(shape, MOST, dtype=np.float32) for key, shape in shapes.items()}
        return {key: (-each, each) for key, each in most.items()}

    def info(self) -> dict[str, Array]:
        energies = np.array([self.subject.energy(each.x) for each in self.trails], dtype=np.float64)
        counts = np.array([each.count for each in self.trails])
        return {"energy": energies, "lowest_energy": energies.copy(), "count": counts}

    def describe(self, actions: Array) -> dict[str, float]:
        return {"free share": float(np.mean(actions))}

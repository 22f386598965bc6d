"""Good answers to the problems of training. Each is found with what the others taught."""

import threading
import warnings
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from typing import Literal

import numpy as np
from scipy import stats

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import SolveWarning
from qubo_rl.exact.forms import solver_for
from qubo_rl.formats import starts
from qubo_rl.formats.streams import plain_stem
from qubo_rl.learning.episodes.lns.earlier import Earlier, Solved
from qubo_rl.learning.episodes.lns.evidence import Evidence
from qubo_rl.learning.episodes.lns.parts import ExactParts, parts_for, subject_of
from qubo_rl.learning.episodes.lns.sketch import COST, WEIGHT, Sketch
from qubo_rl.learning.plans.solves import Solves, standing_of
from qubo_rl.learning.plans.verdict import gap
from qubo_rl.models import Model
from qubo_rl.problems import Array, Problem
from qubo_rl.search import INSTANT
from qubo_rl.solvers.auto.learned import LAST_RESORT, Choice
from qubo_rl.structures.found import MAIN

# A solve goes on from its own answer, with all the others known; or alone, without any, as they
# may share one flaw; or starts afresh from the best few, so that a better kind of answer spreads.
Way = Literal["own", "alone", "afresh"]
_FIRST_PASS = 0.3  # of the time
_ALONE_ROUNDS, _ALONE = 3, 0.1  # each has every third problem, and this share of the time
# With their shares of the time that is then left.
_LATER_PASSES: tuple[tuple[Way, float], ...] = ("afresh", 0.25), ("own", 0.65), ("afresh", 1)
_GAIN = 0.002  # relative, that shows another kind of answer
_BEST_FEW = 3
_PIONEER = 5.0  # times the time, for a first answer, from which the others descend
_COMPANY = 1.5  # the share of the plain plan's workers
_LEAST_SECONDS = 0.2  # of a solve, in which a relaxation has a chance
_PARTS, _WIDTH = 8, 0.8  # that one solve has time for, and their size, at first
_JUDGED = 5  # answers, by which the problems are judged alike or not
_ALIKE = 0.9  # a rank correlation of their data, above which they are
_TELLING = 0.85  # the vote's error over that of a constant, below which they are


class Answers:
    """`best` has the best state so far of each problem, feasible or not."""

    def __init__(self, problems: Sequence[Problem], solves: Solves, hardware: Hardware) -> None:
        self._problems, self._solves, self._hardware = list(problems), solves, hardware
        self.best: dict[int, Array] = {}
        self._lock = threading.Lock()
        self._solved: dict[int, Solved] = {}
        self._settled: set[int] = set()  # by the user's own answer, or by a proof
        for at, problem in enumerate(problems):
            self._read(at, problem)

    def _read(self, at: int, problem: Problem) -> None:
        """From NAME.sol beside its file."""
        if problem.path is None:
            return
        path = problem.path.with_name(f"{plain_stem(problem.path)}.sol")
        if not path.is_file():
            return
        self.best[at] = x = starts.read(path, problem).states[0]
        if problem.decode(x).feasible:
            self._settled.add(at)
        else:
            warnings.warn(f"{path}: it breaks a row, so it is only a start", SolveWarning, 1)

    @property
    def solved(self) -> list[Solved]:
        """Those with a feasible answer."""
        return [each for _, each in sorted(self._solved.copy().items())]

    def earlier(self) -> Earlier | None:
        solved = self.solved
        return Earlier.of(solved) if solved else None

    def find(self, seconds: float, only_if_alike: bool = False) -> bool:
        """On all threads. Whether the answers tell of each other, if that is asked."""
        stop, every = self._solves.stop, range(len(self._problems))
        end, threads = stop.seconds + seconds, self._hardware.thread_count
        unknown = max(len(every) - len(self._settled), 1)
        each = _FIRST_PASS * seconds * min(threads, unknown) / (unknown + _PIONEER * threads)
        each = max(each, INSTANT)
        self._improve(every[:_JUDGED], each)
        if only_if_alike and not self._are_alike():
            return False
        self._improve(every[_JUDGED:], each)
        for first in range(_ALONE_ROUNDS):  # for as long as that finds better answers
            before, some = dict(self.best), every[(first + 1) % _ALONE_ROUNDS :: _ALONE_ROUNDS]
            self._again(some, min(_ALONE * seconds, end - stop.seconds), 4 * each, "alone")
            if not any(self._has_gained(at, before[at]) for at in some):
                break
        for way, share in _LATER_PASSES:
            self._again(every, share * (end - stop.seconds), 4 * each, way)
        return len(self._solved) > 1

    def _has_gained(self, at: int, before: Array) -> bool:
        old, new = (standing_of(self._problems[at], x) for x in (before, self.best[at]))
        return gap(old, new) > _GAIN

    def _again(self, places: range, seconds: float, most: float, way: Way = "own") -> None:
        """Within these seconds, one more solve of each that is not settled, of `most` at most."""
        left = [at for at in places if at not in self._settled]
        turns = -(-len(left) // self._hardware.thread_count)
        each = min(seconds / max(turns, 1), most)
        if each > _LEAST_SECONDS:
            self._improve(left, each, way)

    def _improve(self, places: Sequence[int], seconds: float, way: Way = "own") -> None:
        with ThreadPoolExecutor(self._hardware.thread_count) as pool:
            list(pool.map(lambda at: self._solve(at, seconds, way), places))

    def _solve(self, at: int, seconds: float, way: Way) -> None:
        problem, x = self._problems[at], self.best.get(at)
        if at not in self._settled:
            others = [each for key, each in sorted(self._solved.copy().items()) if key != at]
            others = _best_few(others) if way == "afresh" else others
            earlier = Earlier.of(others) if others and way != "alone" else None
            choice = None if earlier is None else _choice(problem, seconds, way)
            seconds *= 1 if others else _PIONEER
            start, hardware = x if way == "own" else None, replace(self._hardware, threads=1)
            found = self._solves.solve(problem, seconds, hardware, choice, start, earlier=earlier)
            x = found.best.x
            if found.best.proof is not None:
                self._settled.add(at)
        assert x is not None
        self.offer(at, x, seconds)

    def keep(self, problem: Problem, x: Array) -> None:
        """A state from any other solve. `improve` takes it in."""
        with self._lock:
            if problem not in self._problems:
                self._problems.append(problem)
                self._read(len(self._problems) - 1, problem)
            at = self._problems.index(problem)
            self.best[at] = min(self.best.get(at, x), x, key=lambda x: standing_of(problem, x))

    def improve(self, problems: Sequence[Problem], seconds: float) -> None:
        """These get the first half of the time, and all get the rest."""
        threads, end = self._hardware.thread_count, self._solves.stop.seconds + seconds
        for at in list(self._solved):
            self.offer(at, self.best[at], 0)
        places = list(map(self._problems.index, problems))
        self._improve(places, max(seconds / 2 / -(-len(places) // threads), _LEAST_SECONDS))
        self._again(range(len(self._problems)), end - self._solves.stop.seconds, seconds)

    def least_known(self) -> float:
        """The least share of a problem's variables that some other has."""
        names = [each.sketch.names for each in self.solved]
        counts = Counter(chain.from_iterable(names))
        return min(sum(counts[name] > 1 for name in own) / len(own) for own in names)

    def offer(self, at: int, x: Array, seconds: float) -> None:
        """Its relaxation is solved once, within so many seconds."""
        problem = self._problems[at]
        self.keep(problem, x)
        x = self.best[at]
        if not problem.decode(x).feasible:
            return
        view = subject_of(problem)
        known = self._solved.get(at) or self._relaxed(problem, Sketch(view.problem), seconds)
        self._solved[at] = known._replace(x=view.project(x))

    def _relaxed(self, problem: Problem, sketch: Sketch, seconds: float) -> Solved:
        search, latest = self._solves.search(problem, seconds), self.solved[-1:]
        parts = parts_for(search, self._hardware)
        if isinstance(parts, ExactParts) and parts.can_relax:
            with parts.process, search.stop.running():
                parts.relax(Earlier.of(latest).recall(sketch).basis if latest else None)
                parts.wait(search.stop.should_hurry)
        self._solves.check(search.stop.reason)
        return Solved(sketch, sketch.start, parts.relaxation)

    def _are_alike(self) -> bool:
        """Whether their costs and coefficients are, or their answers foretell each other."""
        solved, errors = self.solved, np.zeros(2)
        if len(solved) < 2:
            return True  # it is too early to tell
        if _have_like_data(solved[0].sketch, solved[1].sketch):
            return True
        for at, (sketch, x, _) in enumerate(solved):
            recalled = Earlier.of(solved[:at] + solved[at + 1 :]).recall(sketch)
            away = sketch.away(x)[sketch.is_choice]
            chance = Evidence(sketch, recalled, None).chance[sketch.is_choice]
            errors += [abs(chance - away).sum(), abs(away.sum() / max(len(away), 1) - away).sum()]
        return bool(errors[0] < _TELLING * errors[1])


def _have_like_data(one: Sketch, other: Sketch) -> bool:
    """Whether the variables that they share rank alike, by cost and by coefficients."""
    shared, here, there = np.intersect1d(one.names, other.names, return_indices=True)
    if len(shared) < one.size / 2:
        return False
    for own, others in zip(
        one.data[[COST, WEIGHT]][:, here], other.data[[COST, WEIGHT]][:, there], strict=True
    ):
        varies = np.ptp(own) > 0 and np.ptp(others) > 0
        if not (
            stats.spearmanr(own, others).statistic > _ALIKE
            if varies
            else np.array_equal(own, others)
        ):
            return False
    return True


def _best_few(solved: list[Solved]) -> list[Solved]:
    """Those that are nearest to their relaxations' costs, where all have one."""
    gaps = []
    for sketch, x, relaxation in solved:
        if relaxation is None:
            return solved
        gaps.append(gap([0, sketch.costs @ x], [0, sketch.costs @ relaxation.x[: sketch.size]]))
    return [solved[at] for at in np.argsort(gaps)[:_BEST_FEW]]


def _choice(problem: Problem, seconds: float, way: Way) -> Choice:
    model = subject_of(problem).problem
    if not isinstance(model, Model):
        return Choice("auto", MAIN, "flips", recalls=True)
    if solver_for(model) != "highs":
        return Choice("auto", MAIN, "rows", recalls=True)
    options = {"control": "vote", "seconds": seconds / _PARTS, "width": _WIDTH}
    company = LAST_RESORT if way == "afresh" else _COMPANY
    return Choice("lns", MAIN, "rows", options, recalls=True, company=company)

"""What HiGHS is asked to do. All that it finds is checked against the model."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.errors import SolveWarning
from qubo_rl.problems import Array, Model, Number, View, linearising
from qubo_rl.search import Budget, Proof, Search
from qubo_rl.search.proof import Prover
from qubo_rl.search.replicas import Answers
from qubo_rl.solvers.auto.highs.neighbourhoods import Neighbourhoods
from qubo_rl.solvers.auto.highs.oracle import NAME, report_failure
from qubo_rl.solvers.auto.highs.process import Process
from qubo_rl.solvers.auto.highs.scaling import CLOSE, scaled

_LARGEST_VALUE = 1e9  # of a variable, beyond which its tolerance cannot tell whole numbers
_MOST_PRODUCTS = 2000  # in an objective that is made linear
_UNAIDED = 0.6  # of the time limit; with our state, the tree's own heuristics find less
_NEAR = 0.001  # a relative gap at which a proof may be close
_SLICE, _LEAST_SLICE = 0.02, 0.25  # for a neighbourhood: of the time limit, and in seconds
# Varied ones begin with so many seconds, and get so much more after each that gains nothing.
_FIRST_SLICE, _LONGER = 0.06, 1.04
_FREE_ENTRIES = 150_000  # of continuous variables, which every part has, for each second of that
# What pays on a whole model costs a small part of one more than it gains.
_BRISK: dict[str, Any] = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_pscost_minreliable": 0,
}


def linear_form(model: Model) -> View[Model] | None:
    """What HiGHS gets, if it suits the model. Our own search is the better on products of bits."""
    if model.is_discrete and not (
        model.is_linear and model.extents.max(initial=0) <= _LARGEST_VALUE
    ):
        return None
    view = model.hardened()
    if (hard := view.problem).is_linear:
        return view
    pairs = sparse.coo_array(hard.quadratic)
    have_bits = (hard.is_bit[pairs.row] | hard.is_bit[pairs.col]).all()
    if hard.products.size or pairs.nnz > _MOST_PRODUCTS or not have_bits:
        return None
    return (linear := linearising.objective(hard)) and view.then(linear)


class Helper:
    """One process, which works on the whole model or on neighbourhoods of the search's best state.

    `task` is "whole", "relaxation" or "part", and empty while it rests or is paused.
    """

    def __init__(self, process: Process, search: Search, view: View[Model], seed: int) -> None:
        self._process, self._search, self._view, self._model = process, search, view, view.problem
        self._rng, self._seed = np.random.default_rng(seed), seed % (2**31 - 1)
        self._part = search.child(self._view, Budget(), NAME)
        self._neighbourhoods: Neighbourhoods | None = None
        self._slice = self._longest = max(_SLICE * search.stop.timed_limit, _LEAST_SLICE)
        self._bound, self._frees_all = -math.inf, True
        self._scaled, self._is_real = scaled(self._model), self._model.has_continuous_cost
        self._found: list[Array] = []  # its latest feasible state
        self._shared: Array | None = None  # the search's best, when the whole model last got it
        self._is_pausing = self._has_gained = self._varied = self._has_tree = False
        self.has_branched = False
        self.is_done = False  # with all that it can do
        self.task, self.seconds, self._polled = "", 0.0, search.stop.seconds  # at work
        self._asked = 0.0  # when, for the latest part
        self.gains = 0  # how often it has improved on the search's best

    @property
    def objective(self) -> Number | None:
        """Of its latest feasible state."""
        return (
            self._search.problem.decode(self._view.lift(self._found[0])).objective
            if self._found
            else None
        )

    @property
    def is_promising(self) -> bool:
        """With a feasible state: whether it leads, is near a proof, or has no bound yet."""
        best = self._search.best
        return not best.is_broken and (best.finder == NAME or not _NEAR < self.gap() < math.inf)

    @property
    def is_sizing(self) -> bool:
        return self._neighbourhoods is not None and self._neighbourhoods.is_too_large

    def gap(self) -> float:
        """Between the best feasible cost and its bound, trusted or not, over the cost."""
        if (x := self._best()) is None:
            return math.inf
        return (self._cost(x) - self._bound) / max(abs(self._cost(x)), self._scaled.unit)

    def solve_whole(self) -> None:
        """Begin, or go on. Late in the search, it gets the best state."""
        best, stop = self._search.best, self._search.stop
        if self.is_done:
            return
        if not self._has_tree:
            self._search.details.setdefault("ran", []).append(NAME)
            self._process.load(self._scaled)
            self._process.ask(self._model.lower, self._model.upper, None, random_seed=self._seed)
        if not self.task:
            self._process.pause(False)
            self.task, self._has_tree, self._polled = "whole", True, stop.seconds
        is_due = best.wanted_gap is not None or stop.spent() > _UNAIDED
        if is_due and best.x is not self._shared and (x := self._best()) is not None:
            self._process.offer(x)
            self._shared = best.x

    def solve_parts(self, varied: bool = False) -> None:
        """One after another, until `pause` or `rest`. They need a feasible state."""
        self._polled, self._is_pausing = self._search.stop.seconds, False
        if self.is_done or self.task or self._best() is None:
            return
        self._process.load(self._scaled)
        self._varied = varied
        if self._neighbourhoods is None:
            self._process.ask(self._model.lower, self._model.upper, None, relaxed=True)
            always = self._model.is_continuous[self._model.rows.indices].sum() / _FREE_ENTRIES
            first = min(max(_FIRST_SLICE, always), self._longest)
            self.task, self._slice = "relaxation", first if varied else self._longest
        else:
            self._next_part()

    def pause(self) -> None:
        """A part is finished first, which is so when `task` is empty."""
        self._is_pausing = True
        if self.task == "whole":
            self._process.pause()
            self.poll()
            self.task = ""

    def rest(self) -> None:
        """At once. The work on the whole model is then lost for good."""
        self.is_done |= self._has_tree
        self._process.end()
        self.task = ""

    def poll(self, patience: float = 0) -> None:
        before, self._polled = self._polled, self._search.stop.seconds
        self.seconds += (self._polled - before) * bool(self.task)
        for kind, content in self._process.messages(patience) if self.task else ():
            if kind == "found":
                self._offer(content)
            elif kind == "bound" and self._frees_all:
                self._raise_bound(self._scaled.unit * content)
            elif kind == "branched":
                self.has_branched = True
            elif kind == "relaxed":
                x, reduced = content[0], self._scaled.unit * content[1]
                self._neighbourhoods = Neighbourhoods(
                    self._model, x, reduced, self._rng, self._varied
                )
            elif kind == "done":
                self._conclude(content)
            elif kind == "gone":
                self.task, self.is_done = "", True
                report_failure(self._search, content)

    def _slack(self, cost: float) -> float:
        size = min(abs(cost), abs(cost + self._model.sign * self._model.offset))
        return max(self._scaled.slack, CLOSE * size * self._is_real)

    def _raise_bound(self, bound: float) -> None:
        self._bound, model = max(self._bound, bound), self._model
        if self._scaled.is_trusted and math.isfinite(bound):
            safe = bound - self._slack(bound)
            if model.is_integer:
                self._search.best.raise_bound(math.ceil(safe) + model.sign * model.offset)
            else:
                self._search.best.raise_bound(safe + model.sign * model.offset - model.noise)

    def _conclude(self, status: str) -> None:
        task, self.task = self.task, ""
        is_final = status in ("kOptimal", "kInfeasible", "kUnbounded")
        if task == "whole" or (task == "part" and self._frees_all and is_final):
            self.is_done = True
            self._prove(status)
        elif self._neighbourhoods is None:
            self.is_done = True
        else:
            if task == "part":
                used = (self._search.stop.seconds - self._asked) / self._slice
                self._neighbourhoods.learn(
                    used if status == "kOptimal" else math.inf, self._has_gained
                )
                self._slice = min(self._slice * _LONGER ** (not self._has_gained), self._longest)
            self._next_part()

    def _prove(self, status: str) -> None:
        """Its bound must meet the cost of a state that has passed our own check."""
        best, model = self._search.best, self._model
        by: Prover | None = NAME if self._scaled.is_trusted else None
        if status == "kUnbounded" and self._found:
            best.conclude(self._view.lift(self._found[0]), by, math.inf)
            if by is None:
                cause = "HiGHS finds the model unbounded, but its numbers are too wide for a proof"
                warnings.warn(cause, SolveWarning, 1)
        elif by and status == "kInfeasible" and not model.is_lenient:
            best.accept(Proof(by))
        elif by and status == "kOptimal":
            states = [*self._found, self._best()]  # its own lies on a vertex, so it is the cleaner
            slack = self._slack(self._bound)
            for x in (each for each in states if each is not None):
                if abs(self._cost(x) - self._bound) <= slack:
                    noise = model.noise if model.is_discrete else 2 * slack * (not model.is_integer)
                    best.conclude(self._view.lift(x), by, noise)
                    return

    def _next_part(self) -> None:
        if self._is_pausing or self._neighbourhoods is None or (x := self._best()) is None:
            return
        model, free = self._model, self._neighbourhoods.free(x)
        lower, upper = (np.where(free, each, x) for each in (model.lower, model.upper))
        seed = int(self._rng.integers(2**31))
        self._process.ask(lower, upper, x, random_seed=seed, time_limit=self._slice, **_BRISK)
        self.task, self._frees_all = "part", bool(free.all())
        self._has_gained, self._asked = False, self._search.stop.seconds

    def _best(self) -> Array | None:
        """A large offset can hide from the search that the state of HiGHS is the better."""
        x = self._view.project(self._search.best.x)
        feasible = self._found if self._model.violation(x) else [x, *self._found]
        return min(feasible, key=self._cost, default=None)

    def _cost(self, x: Array) -> float:
        return float(self._model.sign * self._model.linear @ x)

    def _offer(self, values: Array) -> None:
        model, best = self._model, self._search.best
        x, before, energy, was_broken = model.nearest(values), best.x, best.energy, best.is_broken
        self._found = self._found if model.violation(x) else [x]
        self._part.best.follow(Answers(model, x[None]))
        self._part.best.offer(x, model.energy(x))
        is_plain = was_broken or energy - best.energy > self._slack(energy)
        if best.x is not before and is_plain:
            self.gains, self._has_gained = self.gains + 1, True

"""The best solution so far."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from qubo_rl.models.states import Start
from qubo_rl.problems import Array, Number, Problem, View
from qubo_rl.result import gap_of, scored
from qubo_rl.search.proof import Proof, Prover
from qubo_rl.search.replicas import Lifted, Replicas, best_states
from qubo_rl.search.stop import Stop

_ROUNDING = 1e-9  # by which a sum of real weights may miss an optimum that is typed as the target


class Incumbent:
    """It begins as the problem's `start`, and asks `stop` to end the search at the target."""

    def __init__(self, problem: Problem, stop: Stop, target: Number | None = None) -> None:
        self.problem, self._stop, self._target = problem, stop, target
        self._floor: Number | None = None
        self._replicas: Replicas | None = None
        self._finder: str | None = None
        self._initial: Array | None = None
        self.given: Start | None = None  # by the user
        self._leading: tuple[float, Number] = math.inf, math.inf
        self._violation: Callable[[Array], Number] = problem.violation
        self._reports_costs = False
        self._proof: Proof | None = None
        self._bound: Number = -math.inf  # on the energy of feasible states
        self.wanted_gap: float | None = None  # at which the search ends
        self._parent: tuple[Incumbent, View[Problem]] | None = None
        self._least_violation: Number = math.inf
        self._energy: Number = math.inf
        self.improved_at = 0.0  # on the search's clock
        start = problem.start
        self._take(start, problem.energy(start))

    def child(self, view: View[Problem], stop: Stop, finder: str) -> "Incumbent":
        """That of a simpler form of the problem. What it takes is lifted, and offered to this."""
        child = Incumbent(view.problem, stop)
        if self._initial is not None:
            child.warm_start(np.stack(list(map(view.project, self._initial))))
        child._parent, child._finder = (self, view), finder
        return child

    @property
    def x(self) -> Array:
        return self._x

    @property
    def energy(self) -> Number:
        return self._energy

    @property
    def rank(self) -> tuple[Number, Number]:
        """Its `standing`."""
        return self._least_violation, self._energy

    @property
    def rival(self) -> Number:
        """The energy here of the parent's best state, which other searches may have found."""
        if self._parent is None:
            return math.inf
        parent, view = self._parent
        return self.problem.energy(view.project(parent.x))

    @property
    def finder(self) -> str | None:
        """The solver that found it, where another ran that one."""
        return self._finder

    @property
    def replicas(self) -> Replicas | None:
        return self._replicas

    @property
    def proof(self) -> Proof | None:
        """It is withdrawn as soon as a state refutes it."""
        return self._proof

    @property
    def is_broken(self) -> bool:
        """Whether the search counts it as breaking a row."""
        return self._least_violation > 0

    @property
    def bound(self) -> Number | None:
        """On the objective, in the problem's own sense."""
        has_no_optimum = self._proof is not None and self._proof.claim != "optimal"
        if has_no_optimum or not self.problem.is_ranked_by_objective:
            return None
        floor = self.problem.floor
        if self._proof is not None or (floor is not None and self._energy <= floor):
            return self.problem.decode(self._x).objective
        if not math.isfinite(self._bound):
            return None
        shifted = self._bound - self.problem.energy_at(0)
        return shifted if self.problem.sense == "min" else 0 - shifted

    def raise_bound(self, energy: Number) -> None:
        """No feasible state is below this. A state that is withdraws every bound, for good."""
        self._bound = max(self._bound, energy)  # which keeps a NaN
        if self._bound > self._energy and self.problem.decode(self._x).feasible:
            self._bound = math.nan
        if self.wanted_gap is not None and math.isfinite(self._bound):
            gap = gap_of(self.problem.decode(self._x).objective, self.bound)
            if gap is not None and gap <= self.wanted_gap and (gap or self.wanted_gap):
                self._stop.request("gap")

    def credit(self, finder: str) -> None:
        self._finder = finder

    def follow(self, replicas: Replicas) -> None:
        """These are the replicas that the result reports."""
        if replicas is not self._replicas:
            self._replicas = replicas
            self._pass_up()

    def observe(self, engine: Replicas, leader: int, energy: Number, violation: Number = 0) -> None:
        """Take in an engine's best replica. Its bits are read only where it has improved."""
        self.follow(engine)
        if (violation, energy) < self._leading:
            self._leading = violation, energy
            self.offer_sum(engine.best_bits(leader), energy)

    def offer_sum(self, x: Array, energy: Number) -> None:
        """`offer`, with an engine's running sum: real weights drift, and a cost is no energy."""
        exact = isinstance(energy, int) and not self._reports_costs
        self.offer(x, energy if exact else self.problem.energy(x))

    def standing(self, x: Array) -> tuple[Number, Number]:
        """What states are ranked by."""
        return self._violation(x), self.problem.energy(x)

    def is_beaten_by(self, x: Array, energy: Number) -> bool:
        return (self._violation(x), energy) < (self._least_violation, self._energy)

    def offer(self, x: Array, energy: Number) -> None:
        """Keep this state if it is the best so far."""
        if self.is_beaten_by(x, energy):
            self._take(x, energy)

    @property
    def puts_feasible_first(self) -> bool:
        return self._reports_costs

    def put_feasible_first(self, violation: Callable[[Array], Number]) -> None:
        """Rank states by this function before their energy. Engines then report costs."""
        self._violation, self._least_violation = violation, violation(self._x)
        self._reports_costs = True

    def stop_at_floor(self) -> None:
        """End the search once nothing is left to find, as where no clause is falsified."""
        self._floor = self.problem.floor
        self._take(self._x, self._energy)

    def start_from(self, states: Iterable[Array]) -> None:
        """Keep the best of these, feasible first: a weak penalty may rank all zeros above them."""
        ranked = (scored(self.problem, x) for x in (*states, self._x))
        best = min(ranked, key=lambda each: (not each.feasible, each.energy))
        self._take(best.x, best.energy)

    def warm_start(self, states: Array) -> None:
        """The search begins in these states, and returns nothing worse."""
        self._initial = states
        self.start_from(states)

    def starts(self, count: int | None = None, usual: Array | None = None) -> Array | None:
        """Bits for so many replicas: the warm start's the first time, and `usual` otherwise."""
        states, self._initial = self._initial, None
        if states is None:
            return usual
        return np.resize(states, (count or len(states), states.shape[1]))

    def accept(self, proof: Proof) -> None:
        """Keep it, unless the best state refutes it."""
        is_refuted = self._energy < proof.bound and self.problem.decode(self._x).feasible
        self._proof = None if is_refuted else proof

    def conclude(self, x: Array, by: Prover | None, noise: Number = 0) -> None:
        """End the search with this state. If it is `by` a prover, no better one exists.

        `noise` is what rounding may add to an energy, and is infinite if there is no lowest one.
        """
        energy = self.problem.energy(x)
        if self.is_beaten_by(x, energy - noise) or energy == self._energy:
            self._replicas = self._replicas if energy <= self._energy else None
            self._take(x, energy)
        if by is not None:
            self.accept(Proof(by, energy - noise))
        self._stop.request("target" if self._is_on_target() else "finished", overrule=True)

    def replica_energies(self) -> list[Number]:
        if self._replicas is None:
            return [self._energy]
        if not self._reports_costs:
            return self._replicas.best_energies()
        return [self.problem.energy(x) for x in best_states(self._replicas)]

    def replica_states(self) -> Array:
        """Each replica's best."""
        return self._x[None] if self._replicas is None else best_states(self._replicas)

    def _take(self, x: Array, energy: Number) -> None:
        before = self.rank
        self._x, self._energy, self._least_violation = x, energy, self._violation(x)
        if self.rank != before:
            self.improved_at = self._stop.seconds
        if self._proof is not None:
            self.accept(self._proof)
        self.raise_bound(-math.inf)
        self._pass_up()
        if self._is_on_target():
            self._stop.request("target")
        if self._floor is not None and energy <= self._floor and not self._least_violation:
            self._stop.request("finished")

    def _is_on_target(self) -> bool:
        if self._target is None:
            return False
        slack = 0 if isinstance(self._energy, int) else _ROUNDING * abs(self._energy)
        reached = self._energy - slack <= self.problem.energy_at(self._target)
        return reached and self.problem.decode(self._x).feasible

    def _pass_up(self) -> None:
        if self._parent is None:
            return
        parent, view = self._parent
        energy = None if view.unit is None else view.unit * self._energy + view.offset
        if energy is not None and energy >= parent.energy and parent.replicas is not None:
            return
        x = view.lift(self._x)
        energy = parent.problem.energy(x) if energy is None else energy
        if parent.replicas is None or parent.is_beaten_by(x, energy):
            parent._finder = self._finder
            parent._replicas = self._replicas and Lifted(self._replicas, parent.problem, view)
            parent.offer(x, energy)

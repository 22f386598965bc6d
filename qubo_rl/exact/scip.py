"""One task for SCIP, in the worker's process."""

import math
import queue
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyscipopt
from pyscipopt import SCIP_EVENTTYPE, SCIP_RESULT, quicksum

from qubo_rl.exact.mending import mended
from qubo_rl.exact.task import Array, Offer, Program, Send, Status, Task

_SETTINGS = {
    "misc/catchctrlc": False,
    "numerics/feastol": 1e-8,  # so that its bound can meet an answer that passes our check
    "limits/gap": 2e-7,  # products are approximated, so the gap may never close
    "limits/absgap": 1e-7,
    "constraints/nonlinear/linearizeheursol": "i",  # a convex optimum then proves itself
}
_LARGEST_COST = 1e12  # beyond which its bounds have been seen to be wrong
_FLOORS, _ABOVE = (
    (-1e5, -1e8, -1e11, -1e14, -1e17),
    0.99,
)  # for `_in_stages`; and the share that is clear of one
_STATUSES: dict[str, Status] = {
    "optimal": "optimal",
    "gaplimit": "optimal",
    "infeasible": "infeasible",
    "unbounded": "unbounded",
    "inforunbd": "unbounded",
}


class Solving:
    def __init__(
        self, program: Program, task: Task, offers: "queue.SimpleQueue[Offer]", send: Send
    ) -> None:
        self._program, self._task, self._offers, self._send = program, task, offers, send
        assert program.nonlinear is not None
        self._nonlinear, self._has_found = program.nonlinear, False
        self._bound = self._floor = -math.inf

    def solve(self) -> Status:
        status = self._in_stages() if self._may_fall() else self._optimised(self._program)
        # "Unbounded" may mean no state at all, and "infeasible" a cost beyond its infinity.
        is_doubtful = status == "unbounded" or (
            status == "infeasible" and len(self._nonlinear.pairs[0])
        )
        if is_doubtful and not self._has_found:
            nonlinear = self._nonlinear._replace(pairs=tuple(e[:0] for e in self._nonlinear.pairs))
            self._bound = math.inf  # so that none is sent
            without_cost = self._program._replace(cost=0 * self._program.cost, nonlinear=nonlinear)
            self._floor = -math.inf
            if self._optimised(without_cost) == "infeasible":
                return "infeasible"
            return "unbounded" if status == "unbounded" else "unsettled"
        return status

    def _may_fall(self) -> bool:
        """Whether an LP of the cost may be unbounded, though the program is not."""
        own, cost, lower, upper = self._nonlinear, self._program.cost, *self._task[:2]
        falls = np.isinf(np.where(cost > 0, lower, upper)[cost != 0]).any()
        return bool((own.has_logic and falls) or np.isinf(upper - lower)[[*own.pairs[:2]]].any())

    def _in_stages(self) -> Status:
        """With an unbounded LP, SCIP loses states of its logic, or never finds a bound.

        So any cost below a floor counts as the floor, which is lowered each time it is reached.
        """
        for floor in _FLOORS:
            self._floor = floor
            status = self._optimised(self._program)
            if self._built.scip.getPrimalbound() > _ABOVE * floor:
                return status
        return "unbounded"

    def _optimised(self, program: Program) -> Status:
        task = self._task
        self._built = built = _Built(program, task, self._floor)
        limits = {"limits/time": task.seconds, "limits/totalnodes": task.nodes}
        scip = built.scip
        scip.setParams(_SETTINGS | {"randomization/randomseedshift": task.seed})
        scip.setParams({name: value for name, value in limits.items() if value is not None})
        if self._nonlinear.has_logic:  # beside indicators, probing has cut off an optimum
            scip.setParam("propagating/probing/maxprerounds", 0)
        if task.start is not None:
            scip.addSol(built.solution(task.start))
        scip.includeHeur(_Offers(built, self._offers), "offers", "our search's states", "q")
        scip.attachEventHandlerCallback(self._found, [SCIP_EVENTTYPE.BESTSOLFOUND])
        events = [SCIP_EVENTTYPE.LPSOLVED, SCIP_EVENTTYPE.NODESOLVED]
        scip.attachEventHandlerCallback(self._watch, events)
        try:
            scip.optimizeNogil()
        except Exception:  # PySCIPOpt has no narrower kind for an LP that cannot be solved
            return "unsettled"
        status = _STATUSES.get(scip.getStatus(), "unsettled")
        if scip.getNSols():
            self._found(scip)
        if status in ("optimal", "unsettled"):
            self._watch(scip)
        return status

    def _found(self, scip: Any, _: object = None) -> None:
        best = scip.getBestSol()
        values = np.array([scip.getSolVal(best, each) for each in self._built.variables])
        self._has_found = True
        self._send("found", mended(self._program, self._task, values))

    def _watch(self, scip: Any, _: object = None) -> None:
        bound = scip.getDualbound()
        if max(self._bound, _ABOVE * self._floor) < bound and abs(bound) < _LARGEST_COST:
            self._bound = bound
            self._send("bound", bound)


class _Built:
    """The program in SCIP's terms. Each of its further variables is a function of a state."""

    def __init__(self, program: Program, task: Task, floor: float) -> None:
        assert program.nonlinear is not None
        self._program, self._nonlinear = program, program.nonlinear
        self.scip = pyscipopt.Model()
        self.scip.hideOutput()
        self._helpers: list[tuple[Any, Callable[[Array, Array], float]]] = []  # of x and its loads
        is_bit = (task.lower >= 0) & (task.upper <= 1)
        kinds = np.where(program.is_continuous, "C", np.where(is_bit, "B", "I"))
        costs = program.cost if floor == -math.inf else 0 * program.cost
        self.variables = [
            self.scip.addVar(vtype=kind, lb=_finite(lower), ub=_finite(upper), obj=cost)
            for kind, lower, upper, cost in _zipped(kinds, task.lower, task.upper, costs)
        ]
        self._add_rows()
        self._add_semi()
        self._add_sets()
        if len(self._nonlinear.pairs[0]) or floor > -math.inf:
            self._add_ceiling(program.cost - costs, floor)

    def solution(self, x: Array, finder: Any = None) -> Any:
        solution, loads = self.scip.createOrigSol(finder), self._program.loads(x)
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            self.scip.setSolVal(solution, variable, value)
        for variable, definition in self._helpers:
            self.scip.setSolVal(solution, variable, float(definition(x, loads)))
        return solution

    def _products(self, *terms: Array) -> Any:
        own = self.variables
        return quicksum(value * own[one] * own[other] for one, other, value in _zipped(*terms))

    def _add_ceiling(self, linear: Array, floor: float) -> None:
        """A variable above the rest of the cost, as SCIP's own objective must be linear."""
        one, other, value = self._nonlinear.pairs
        ceiling = self.scip.addVar(lb=_finite(floor), obj=1)
        rest = quicksum(linear[at] * self.variables[at] for at in np.flatnonzero(linear))
        self.scip.addCons(self._products(one, other, value) + rest - ceiling <= 0)
        self._helpers.append(
            (ceiling, lambda x, _: max(linear @ x + value @ (x[one] * x[other]), floor))
        )

    def _add_rows(self) -> None:
        program, (owners, *products) = self._program, self._nonlinear.products
        switches = {row: (bit, value) for row, bit, value in _zipped(*self._nonlinear.indicators)}
        firsts = np.searchsorted(owners, np.arange(len(program.low) + 1))
        for row, (low, high) in enumerate(_zipped(program.low, program.high)):
            if low == -math.inf and high == math.inf:
                continue
            span = slice(*program.starts[row : row + 2])
            entries = _zipped(program.columns[span], program.values[span])
            load = quicksum(value * self.variables[at] for at, value in entries)
            if firsts[row] < firsts[row + 1]:
                load += self._products(*(each[firsts[row] : firsts[row + 1]] for each in products))
            if row in switches:
                bit, value = switches[row]
                self._switch(load, low, high, self.variables[bit], value, _load_of(row))
            else:
                self.scip.addCons(pyscipopt.ExprCons(load, _finite(low), _finite(high)))

    def _add_semi(self) -> None:
        for at, least, most in _zipped(*self._nonlinear.semi):
            self._switch(1 * self.variables[at], least, most, self._gate(at), 1, _value_of(at))

    def _add_sets(self) -> None:
        """A bit opens each window of members. SCIP's own sets have cut off optima."""
        for order, members in self._nonlinear.sets:
            windows = [self.scip.addVar(vtype="B") for _ in range(len(members) - order + 1)]
            self.scip.addCons(quicksum(windows) <= 1)
            for place, at in enumerate(members):
                self.scip.addCons(
                    self._gate(at) <= quicksum(windows[max(place - order + 1, 0) : place + 1])
                )
            for place, window in enumerate(windows):
                self._helpers.append((window, partial(_opens, members[: len(windows) - 1], place)))

    def _gate(self, at: int) -> Any:
        """A new bit, without which this variable is 0."""
        is_on = self.scip.addVar(vtype="B")
        self._helpers.append((is_on, lambda x, _: x[at] != 0))
        self._switch(1 * self.variables[at], 0, 0, is_on, 0, _value_of(at))
        return is_on

    def _switch(
        self,
        load: Any,
        low: float,
        high: float,
        bit: Any,
        value: int,
        load_at: Callable[[Array, Array], float],
    ) -> None:
        """The load is within its sides where the bit has this value."""
        for way, side in (1, high), (-1, low):
            if math.isinf(side):
                continue

            def excess(x: Array, loads: Array, way: int = way, side: float = side) -> float:
                return max(way * (load_at(x, loads) - side), 0)

            row = way * load <= way * side
            if load.degree() > 1:  # an indicator's own row must be linear
                slack = self.scip.addVar()
                self._helpers.append((slack, excess))
                self.scip.addCons(way * load - slack <= way * side)
                row = slack <= 0
            indicator = self.scip.addConsIndicator(row, bit, activeone=bool(value))
            self._helpers.append((self.scip.getSlackVarIndicator(indicator), excess))


class _Offers(pyscipopt.Heur):  # type: ignore[misc]
    def __init__(self, built: _Built, offers: "queue.SimpleQueue[Offer]") -> None:
        self._built, self._offers = built, offers

    def heurexec(self, *_: object) -> dict[str, object]:
        is_kept = False
        while not self._offers.empty():
            solution = self._built.solution(self._offers.get().x, self)
            is_kept |= self.model.trySol(solution, printreason=False)
        return {"result": SCIP_RESULT.FOUNDSOL if is_kept else SCIP_RESULT.DIDNOTFIND}


def _zipped(*parts: Array) -> "zip[tuple[Any, ...]]":
    return zip(*(each.tolist() for each in parts), strict=True)


def _finite(bound: float) -> float | None:
    return None if math.isinf(bound) else bound


def _load_of(row: int) -> Callable[[Array, Array], float]:
    return lambda _, loads: loads[row]


def _value_of(variable: int) -> Callable[[Array, Array], float]:
    return lambda x, _: x[variable]


def _opens(firsts: Array, window: int, x: Array, _: Array) -> float:
    """Whether it begins at the first member that is not 0. `firsts` lacks the last window's."""
    return bool(window == np.append(x[firsts] != 0, True).argmax())

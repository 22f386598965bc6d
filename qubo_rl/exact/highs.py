"""One task for HiGHS, in the worker's process."""

import math
import queue
from typing import Any

import highspy
import numpy as np

from qubo_rl.exact.task import Array, Offer, Program, Relaxation, Send, Status, Task

_ROW_WISE, _MINIMISE, _TRIANGULAR = 2, 1, 1
_STATUSES = 5  # that a basis knows
_FINE = 1e-9  # by which an answer may miss a row before it is polished
_HUGE = 1e9  # a bound, with which its branch and bound has proved what is false
_USUAL = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
# What pays on a whole model costs a small part of one more than it gains.
_BRISK = {
    "mip_allow_cut_separation_at_nodes": False,
    "mip_allow_restart": False,
    "mip_detect_symmetry": False,
    "mip_find_analytic_centre": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_lp_age_limit": 0,  # with the next, few cuts are kept
    "mip_pool_soft_limit": 1,
    "mip_pscost_minreliable": 0,
}
_GUESSING = 2  # times a task's seconds, while it has no feasible state


def loaded(program: Program, lower: Array, upper: Array, is_whole: Array, **options: Any) -> Any:
    highs = highspy.Highs()
    for name, value in (_USUAL | options).items():
        highs.setOptionValue(name, value)
    shape = len(program.cost), len(program.low), len(program.values), _ROW_WISE, _MINIMISE, 0.0
    sides = lower, upper, program.low, program.high
    rows = program.starts, program.columns, program.values
    highs.passModel(*shape, program.cost, *sides, *rows, is_whole.astype(np.int32))
    if program.pairs:  # they are an upper triangle by rows, which is a lower one by columns
        (one, other, value), size = program.pairs, len(lower)
        ends = np.searchsorted(one, np.arange(size + 1)).astype(np.int32), other.astype(np.int32)
        highs.passHessian(size, len(value), _TRIANGULAR, *ends, value * (1 + (one == other)))
    return highs


def solved_lp(program: Program, lower: Array, upper: Array) -> Array | None:
    is_whole = np.zeros(len(lower), dtype=bool)
    return optimum(loaded(program, lower, upper, is_whole, primal_feasibility_tolerance=_FINE))


def optimum(highs: Any) -> Array | None:
    highs.run()
    if highs.getModelStatus().name != "kOptimal":
        return None
    return np.array(highs.getSolution().col_value)


def _basis(highs: Any) -> Array:
    basis = highs.getBasis()
    return np.fromiter(map(int, basis.col_status + basis.row_status), np.int8)


def _set_basis(highs: Any, statuses: Array) -> None:
    """It is of another model, so HiGHS must check and mend it."""
    basis, kinds = highspy.HighsBasis(), list(map(highspy.HighsBasisStatus, range(_STATUSES)))
    listed, size = [kinds[each] for each in statuses.tolist()], highs.getNumCol()
    basis.col_status, basis.row_status, basis.alien = listed[:size], listed[size:], True
    highs.setBasis(basis)


class Solving:
    def __init__(
        self, program: Program, task: Task, offers: "queue.SimpleQueue[Offer]", send: Send
    ) -> None:
        self._program, self._task, self._offers, self._send = program, task, offers, send
        self._is_whole = ~program.is_continuous & (not task.is_relaxed)
        self._waiting = None if task.is_guess else task.start
        self._latest: Array | None = None  # that it has found
        self._bound = -math.inf

    def solve(self) -> Status:
        """Huge bounds are left out, which relaxes the program. If they bind, nothing is proved."""
        task = self._task
        is_huge = np.isfinite(task[:2]) & (np.abs(task[:2]) > _HUGE) & self._is_whole.any()
        is_huge &= np.sign(task[:2]) == [[-1], [1]]
        self._bounds = np.where(is_huge, [[-np.inf], [np.inf]], task[:2])
        status, x = self._solved(), self._latest
        if not is_huge.any() or x is None:
            return status
        if (
            status != "unbounded"
            and (np.array([x >= task.lower, x <= task.upper]) | ~is_huge).all()
        ):
            return status
        self._bounds, self._bound = np.array(task[:2]), math.inf  # so that none is sent
        self._found(x, polishes=True)
        self._solved()
        return "unsettled"

    def _solved(self) -> Status:
        task, highs = self._task, self._loaded(self._program)
        start = self._waiting
        if task.is_brisk and start is not None and self._is_whole.any():
            highs.setSolution(len(start), np.arange(len(start), dtype="i4"), start)
            self._waiting = None

        if task.basis is not None:
            _set_basis(highs, task.basis)
        highs.cbMipImprovingSolution.subscribe(
            lambda event: self._found(event.data_out.mip_solution)
        )
        highs.cbMipInterrupt.subscribe(self._watch)
        highs.cbMipUserSolution.subscribe(self._hand_over)
        highs.run()
        status, solution = highs.getModelStatus().name, highs.getSolution()
        if status == "kOptimal":
            if task.is_relaxed:
                parts = solution.col_value, solution.col_dual, solution.row_dual
                self._send("relaxed", Relaxation(*map(np.array, (*parts, _basis(highs)))))
            else:
                self._found(solution.col_value)
                self._raise_bound(highs.getInfo().objective_function_value)
            return "optimal"
        if status == "kInfeasible":
            if task.is_relaxed and not self._program.cost.any():
                self._certify(highs)
            return "infeasible"
        if status.startswith("kUnbounded") and not task.is_relaxed:
            return self._if_feasible()
        return "unsettled"

    def _loaded(self, program: Program) -> Any:
        task = self._task
        options = {
            "random_seed": task.seed,
            "time_limit": task.seconds and task.seconds * (_GUESSING if task.is_guess else 1),
            "mip_max_nodes": task.nodes,
            **(_BRISK if task.is_brisk else {}),
            **({"mip_heuristic_run_feasibility_jump": True} if task.is_guess else {}),
        }
        given = {name: value for name, value in options.items() if value is not None}
        return loaded(program, self._bounds[0], self._bounds[1], self._is_whole, **given)

    def _certify(self, highs: Any) -> None:
        """The rows whose weighted sum cannot hold (Farkas)."""
        _, has_ray, ray = highs.getDualRay()
        if has_ray:
            self._send("certificate", np.flatnonzero(ray))

    def _if_feasible(self) -> Status:
        """Its relaxation has no lowest cost, so it is unbounded if it has any state at all."""
        highs = self._loaded(self._program._replace(cost=0 * self._program.cost))
        highs.run()
        status = highs.getModelStatus().name
        if status != "kOptimal":
            return "infeasible" if status.endswith("Infeasible") else "unsettled"
        self._found(highs.getSolution().col_value)
        return "unbounded"

    def _found(self, values: Any, polishes: bool = False) -> None:
        """Its integers may be 10⁻⁶ off, which a big M magnifies. So the rest is solved afresh."""
        program, task, is_whole = self._program, self._task, self._is_whole
        self._latest = np.array(values)
        x = np.where(is_whole, np.rint(values), values).clip(task.lower, task.upper)
        if not is_whole.all():
            loads = program.loads(x)
            if polishes or (np.maximum(program.low - loads, loads - program.high) > _FINE).any():
                lower, upper = np.where(is_whole, x, [task.lower, task.upper])
                polished = solved_lp(program, lower, upper)
                x = x if polished is None else polished
        self._send("found", x)

    def _hand_over(self, event: Any) -> None:
        """Only after the root: with a start, HiGHS skips its first heuristics."""
        if self._waiting is not None and event.data_out.mip_dual_bound > -math.inf:
            event.data_in.setSolution(self._waiting)
            self._waiting = None

    def _raise_bound(self, bound: float) -> None:
        if bound > self._bound:
            self._bound = bound
            self._send("bound", bound)

    def _watch(self, event: Any) -> None:
        self._raise_bound(event.data_out.mip_dual_bound)
        seconds = self._task.seconds
        if seconds and self._latest is not None and event.data_out.running_time > seconds:
            event.interrupt()
        while not self._offers.empty():
            self._waiting = self._offers.get().x

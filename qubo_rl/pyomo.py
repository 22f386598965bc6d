"""A solver for Pyomo. Importing this registers it as `SolverFactory("qubo_rl")`."""

import math
import re
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import (
    ProblemSense,
    SolutionStatus,
    SolverFactory,
    SolverResults,
    SolverStatus,
    TerminationCondition,
)

import qubo_rl
from qubo_rl import solvers
from qubo_rl.interop.pyomo import Reading
from qubo_rl.models import states
from qubo_rl.result import Result

__all__ = ["QuboRL"]

_STOPS = {
    "time": TerminationCondition.maxTimeLimit,
    "steps": TerminationCondition.maxIterations,
    "interrupt": TerminationCondition.userInterrupt,
    "gap": TerminationCondition.optimal,  # as with any solver's own tolerance
}
# Other solvers' arguments, which change nothing here.
_IGNORED = {"keepfiles", "symbolic_solver_labels", "logfile", "report_timing", "suffixes"}


class QuboRL:
    """`options` are keywords of `qubo_rl.solve`. `result` is that of the latest call."""

    name = "qubo_rl"

    def __init__(self, options: dict[str, Any] | None = None, **_: Any) -> None:
        self.options = Bunch(**options or {})
        self.result: Result | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """There is nothing to close."""

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", qubo_rl.__version__)))

    def solve(
        self,
        model: Any,
        *,
        timelimit: float | None = None,
        options: dict[str, Any] | None = None,
        warmstart: bool = False,
        load_solutions: bool = True,
        tee: bool = False,
        **others: Any,
    ) -> Any:
        reading = Reading(model)
        keywords = {"time_limit": timelimit, "log": tee, **self.options, **(options or {})}
        keywords |= {key: each for key, each in others.items() if key not in _IGNORED}
        if (warmstart or keywords.get("change_cost")) and "initial" not in keywords:
            values = [each.value for each in reading.variables]
            keywords["initial"] = states.from_values(reading.model, values)
        self.result = result = solvers.solve(reading.model, **keywords)
        results = _results(result)
        has_answer = result.status in ("optimal", "feasible")
        if has_answer:
            results._smap = symbols = SymbolMap()
            solution = results.solution.add()
            solution.status, solution.gap = getattr(SolutionStatus, result.status), result.gap
            for variable, (name, value) in zip(
                reading.variables, result.sample.items(), strict=True
            ):
                symbols.addSymbol(variable, name)
                solution.variable[name] = {"Value": value}
            solution._cuid = False
        if load_solutions and has_answer and hasattr(model, "solutions"):
            model.solutions.load_from(results)
        elif load_solutions:  # a block has no `solutions`; and old values must not pass for new
            for variable, value in zip(reading.variables, result.sample.values(), strict=True):
                if not variable.fixed:
                    variable.set_value(value if has_answer else None, skip_validation=True)
        if load_solutions:
            results.solution.clear()
        return results


def _results(result: Result) -> Any:
    results, status = SolverResults(), result.status
    solver, problem = results.solver, results.problem
    solver.name, solver.wallclock_time = QuboRL.name, result.seconds
    solver.status = SolverStatus.ok if status in ("optimal", "feasible") else SolverStatus.warning
    usual = TerminationCondition.feasible if result.feasible else TerminationCondition.noSolution
    solver.termination_condition = (
        getattr(TerminationCondition, status)
        if "proved" in result.details or status == "optimal"
        else _STOPS.get(result.stopped_by or "", usual)
    )
    is_min, ends = result.sense == "min", [result.bound, result.objective]
    problem.sense = ProblemSense.minimize if is_min else ProblemSense.maximize
    lower, upper = ends if is_min else ends[::-1]
    problem.lower_bound = -math.inf if lower is None else lower
    problem.upper_bound = math.inf if upper is None else upper
    problem.number_of_variables = len(result.x)
    return results


SolverFactory.register(QuboRL.name, doc="qubo-rl's local search, with HiGHS and SCIP")(QuboRL)

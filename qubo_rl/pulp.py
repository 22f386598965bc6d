"""A solver for PuLP 3 and 4: `problem.solve(QuboRL(timeLimit=5))`."""

import math
import warnings
from pathlib import Path
from typing import Any

import pulp

from qubo_rl import solvers
from qubo_rl.errors import SolveWarning
from qubo_rl.interop.pulp import model_of, rows_of, variables_of
from qubo_rl.models import states
from qubo_rl.result import Result
from qubo_rl.solvers.progress import Progress
from qubo_rl.system import files

__all__ = ["QuboRL"]

_IS_PULP_4 = hasattr(pulp, "LpSolveStatus")
_PROVED = {"optimal": "Optimal", "infeasible": "Infeasible", "unbounded": "Unbounded"}
_STOPS = {
    "time": "TimeLimit",
    "steps": "IterationLimit",
    "gap": "GapLimit",
    "target": "GapLimit",
    "interrupt": "Interrupted",
    "finished": "Stopped",
}
# Other solvers' arguments that say only how they work, and those that would limit a search.
_HARMLESS = "keepFiles", "path", "timeMode", "presolve", "cuts", "strong"
_NOT_HEEDED = "options", "maxNodes", "maxMemory"


class QuboRL(pulp.LpSolver):  # type: ignore[misc]
    """Further keywords are those of `solve`. `result` is that of the latest call."""

    name = "QuboRL"

    def __init__(
        self,
        mip: bool = True,
        msg: bool = True,
        timeLimit: float | None = None,
        gapRel: float | None = None,
        warmStart: bool = False,
        gapAbs: float | None = None,
        logPath: str | None = None,
        **keywords: Any,
    ) -> None:
        own = {"gapRel": gapRel, "warmStart": warmStart, "gapAbs": gapAbs, "logPath": logPath}
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, **own)
        for name in _NOT_HEEDED:
            if keywords.pop(name, None):
                warnings.warn(f"{name} is for other solvers, and has no effect", SolveWarning, 2)
        self._keywords = {key: each for key, each in keywords.items() if key not in _HARMLESS}
        self.result: Result | None = None

    def available(self) -> bool:
        return True

    def copy(self) -> "QuboRL":
        return QuboRL(self.mip, self.msg, self.timeLimit, **self.optionsDict, **self._keywords)

    def actualSolve(self, lp: Any, **more: Any) -> Any:
        began = pulp.apis.core.clocks() if _IS_PULP_4 else None
        model, variables = model_of(lp, relaxed=not self.mip), variables_of(lp)
        given, log = self.optionsDict, self.optionsDict.get("logPath")
        keywords = {"time_limit": self.timeLimit, "gap": given.get("gapRel"), "log": self.msg}
        if given.get("warmStart") or (self._keywords | more).get("change_cost"):
            keywords["initial"] = states.from_values(model, [each.varValue for each in variables])
        if "gapAbs" in given:
            keywords["callback"] = self._is_near_bound
        if log:
            files.require_writable(Path(log))
        keywords |= self._keywords | more
        self.result = result = solvers.solve(model, **keywords)
        _assign(lp, variables, result)
        if log:
            files.write_text(Path(log), result.to_json() + "\n")
        is_near = "gapAbs" in given and self._is_near_bound(result)
        status = _PROVED.get(result.status) or _STOPS["gap" if is_near else str(result.stopped_by)]
        is_own_limit = status == "TimeLimit" and keywords["time_limit"] is None
        if is_own_limit:
            cause = "the search ended after its usual 10 s, with no proof; timeLimit sets the time"
            warnings.warn(cause, SolveWarning, 2)
        if not _IS_PULP_4:
            return _assign_status(lp, result, status, is_own_limit)
        has_answer, code = result.status in ("optimal", "feasible"), pulp.LpSolveStatus[status]
        return self.buildStats(lp, code, has_answer, start=began, best_bound=result.bound)

    def _is_near_bound(self, seen: Progress | Result) -> bool:
        if seen.objective is None or seen.bound is None:
            return False
        return bool(abs(seen.objective - seen.bound) <= self.optionsDict["gapAbs"])


def _assign(lp: Any, variables: list[Any], result: Result) -> None:
    """No figure of an earlier solve stays. PuLP 4 cannot unset one, so there it becomes NaN."""

    def clear(owner: Any, name: str) -> None:
        if getattr(owner, name) is not None:
            setattr(owner, name, math.nan if _IS_PULP_4 else None)

    for variable, value in zip(variables, result.x.tolist(), strict=True):
        variable.varValue = float(value) if result.feasible else None
        clear(variable, "dj")
    for _, row in rows_of(lp):
        clear(row, "pi")
        clear(row, "slack")
        if result.feasible:
            row.slack = -row.value()


def _assign_status(lp: Any, result: Result, status: str, is_own_limit: bool) -> int:
    """PuLP 3's own solvers call an answer "Optimal" at their caller's limit, and so do we."""
    if status in _PROVED.values():
        lp.assignStatus(getattr(pulp, f"LpStatus{status}"), getattr(pulp, f"LpSolution{status}"))
    elif not result.feasible:
        lp.assignStatus(pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound)
    elif status.endswith("Limit") and not is_own_limit:
        lp.assignStatus(pulp.LpStatusOptimal, pulp.LpSolutionIntegerFeasible)
    else:
        lp.assignStatus(pulp.LpStatusNotSolved, pulp.LpSolutionIntegerFeasible)
    return int(lp.status)

"""A solver for PuLP: `problem.solve(QuboRL(timeLimit=5))`."""

from typing import Any

import pulp

from qubo_rl import solvers
from qubo_rl.problems.libraries.pulp import model_of, rows_of, variables_of
from qubo_rl.result import Result

__all__ = ["QuboRL"]

# As PuLP's own solvers have it, an answer without a proof is "Optimal", and `sol_status` tells.
_STATUSES = {
    "optimal": (pulp.LpStatusOptimal, pulp.LpSolutionOptimal),
    "feasible": (pulp.LpStatusOptimal, pulp.LpSolutionIntegerFeasible),
    "infeasible": (pulp.LpStatusInfeasible, pulp.LpSolutionInfeasible),
    "unbounded": (pulp.LpStatusUnbounded, pulp.LpSolutionUnbounded),
    "unknown": (pulp.LpStatusNotSolved, pulp.LpSolutionNoSolutionFound),
}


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
        **keywords: Any,
    ) -> None:
        super().__init__(mip=mip, msg=msg, timeLimit=timeLimit, gapRel=gapRel, warmStart=warmStart)
        self._keywords = keywords
        self.result: Result | None = None

    def available(self) -> bool:
        return True

    def copy(self) -> "QuboRL":
        return QuboRL(self.mip, self.msg, self.timeLimit, **self.optionsDict, **self._keywords)

    def actualSolve(self, lp: Any) -> int:
        model, variables = model_of(lp, relaxed=not self.mip), variables_of(lp)
        keywords = {"time_limit": self.timeLimit, "gap": self.optionsDict.get("gapRel")}
        if self.optionsDict.get("warmStart"):
            keywords["initial"] = model.nearest([each.varValue or 0 for each in variables])
        self.result = result = solvers.solve(model, **keywords | self._keywords)
        for variable, value in zip(variables, result.x.tolist(), strict=True):
            variable.varValue = float(value) if result.feasible else None
        for row in rows_of(lp).values():
            row.slack = -row.value() if result.feasible else None
        lp.assignStatus(*_STATUSES[result.status])
        return int(lp.status)

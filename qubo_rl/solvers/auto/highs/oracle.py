"""Asking HiGHS one question, and waiting for the answer while the search can still be stopped."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Final, NamedTuple

from qubo_rl.errors import SolveWarning
from qubo_rl.problems import Array
from qubo_rl.search import Search
from qubo_rl.solvers.auto.highs.process import Process
from qubo_rl.solvers.auto.highs.scaling import Scaled

NAME: Final = "highs"
PATIENCE = 0.01  # seconds between looks at the clock, while waiting


class Answer(NamedTuple):
    status: str = ""  # HiGHS's; empty if it was cut off
    x: Array | None = None
    bound: float = -math.inf  # in the units of the model before it was scaled


def report_failure(search: Search, cause: str) -> None:
    if "highs_failed" not in search.details:
        search.details["highs_failed"] = cause
        warnings.warn(f"the search goes on without HiGHS: {cause}", SolveWarning, 1)


class Oracle:
    """`is_over` says when to stop waiting."""

    def __init__(self, process: Process, search: Search, is_over: Callable[[], bool]) -> None:
        self._process, self._search, self.is_over = process, search, is_over

    @property
    def has_failed(self) -> bool:
        return "highs_failed" in self._search.details

    def solve(
        self, model: Scaled, lower: Array, upper: Array, start: Array | None = None, **options: Any
    ) -> Answer:
        answer = Answer()
        if self.has_failed or self.is_over():
            return answer
        self._process.load(model)
        self._process.ask(lower, upper, start, **options)
        while not self.is_over():
            for kind, content in self._process.messages(PATIENCE):
                if kind == "found":
                    answer = answer._replace(x=content)
                elif kind == "bound":
                    answer = answer._replace(bound=model.unit * content)
                elif kind == "done":
                    return answer._replace(status=content)
                elif kind == "gone":
                    report_failure(self._search, content)
                    return answer
            for hook in self._search.hooks.progress:
                hook()
        self._process.end()
        return answer

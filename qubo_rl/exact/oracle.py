"""Asking an exact solver one question, and waiting while the search can still be stopped."""

import warnings
from collections.abc import Callable
from typing import Any

from qubo_rl.errors import SolveWarning
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import TITLES, Program, Solver, Task
from qubo_rl.search import Search

PATIENCE = 0.01  # seconds between looks at the clock, while waiting


def has_failed(search: Search, solver: Solver) -> bool:
    return f"{solver}_failed" in search.details


def report_failure(search: Search, solver: Solver, cause: str) -> None:
    if not has_failed(search, solver):
        search.details[f"{solver}_failed"] = cause
        warnings.warn(f"the search goes on without {TITLES[solver]}: {cause}", SolveWarning, 1)


class Oracle:
    """`is_over` says when to stop waiting."""

    def __init__(self, process: Process, search: Search, is_over: Callable[[], bool]) -> None:
        self._process, self._search, self.is_over = process, search, is_over

    def ask(self, program: Program, task: Task) -> dict[str, Any]:
        """Its latest message of each kind. There is no "done" if it was cut off."""
        answer: dict[str, Any] = {}
        if has_failed(self._search, program.solver) or self.is_over():
            return answer
        self._process.send(program)
        self._process.send(task)
        while not self.is_over():
            answer.update(self._process.messages(PATIENCE))
            if "gone" in answer:
                report_failure(self._search, program.solver, answer["gone"])
            if "gone" in answer or "done" in answer:
                return answer
            self._search.hooks.tell_progress()
        self._process.end()
        return answer

"""One part of a linear model, for HiGHS. A guess is made feasible before it is made cheap."""

import queue
from typing import Any

import numpy as np

from qubo_rl.exact import highs
from qubo_rl.exact.branching import Branching
from qubo_rl.exact.diving import widened
from qubo_rl.exact.task import Array, Offer, Program, Send, Status, Task


class Solving:
    def __init__(
        self, program: Program, task: Task, offers: "queue.SimpleQueue[Offer]", send: Send
    ) -> None:
        self._program, self._task, self._offers, self._send = program, task, offers, send

    def solve(self) -> Status:
        program, task = self._program, self._task
        if task.room is not None and task.is_guess:
            status, x = self._any_state(task)
            if status == "infeasible":
                task = widened(program, task)
                status, x = self._any_state(task)
            if x is None:
                return status
            self._send("found", x)
            task = task._replace(start=x, is_guess=False)
        elif task.dives:
            task = widened(program, task)
        kind = highs.Solving if task.cuts else Branching
        return kind(program, task, self._offers, self._send).solve()

    def _any_state(self, task: Task) -> tuple[Status, Array | None]:
        """With no cost to weigh, HiGHS finds one many times sooner."""
        program, heard = self._program, dict[str, Any]()
        flat = program._replace(cost=0 * program.cost)
        status = highs.Solving(flat, task, self._offers, heard.__setitem__).solve()
        x = heard.get("found")
        if x is None or not program.is_continuous.any():
            return status, x
        lower, upper = np.where(program.is_continuous, task[:2], x)
        cheapest = highs.solved_lp(program, lower, upper)
        return status, x if cheapest is None else cheapest

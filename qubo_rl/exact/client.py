"""Talking to an exact solver. All that it finds is checked against the model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

from qubo_rl.exact import forms
from qubo_rl.exact.oracle import PATIENCE, report_failure
from qubo_rl.exact.process import Process
from qubo_rl.exact.scaling import CLOSE
from qubo_rl.exact.task import Formula, Program, Solver, Task
from qubo_rl.models import Model
from qubo_rl.problems import Array, Problem, View
from qubo_rl.search import Budget, Search
from qubo_rl.search.replicas import Answers
from qubo_rl.search.scheduler import Worker


class Shared:
    """What the workers on one model have in common. The model is scaled when it is first needed."""

    def __init__(self, search: Search, view: View[Problem], solver: Solver, seed: int) -> None:
        assert isinstance(view.problem, Model)
        self.search, self.solver, self.seed = search, solver, seed % (2**31 - 1)
        self.main, self.given = view, view.problem
        self.found: Array | None = None  # the best feasible state of any of them

    @cached_property
    def form(self) -> forms.Form:
        return forms.form_of(self.given, self.solver)

    @cached_property
    def view(self) -> View[Model]:
        return self.main.then(self.form.view)

    @cached_property
    def _part(self) -> Search:
        return self.search.child(self.view, Budget(), self.solver)

    def task(self, start: Array | None = None) -> Task:
        """For the whole model."""
        model = self.view.problem
        return Task(
            1.0 * model.lower, 1.0 * model.upper, None if start is None else 1.0 * start, self.seed
        )

    def best(self) -> Array | None:
        """A large offset can hide from the search that a solver's own state is the better."""
        x = self.view.project(self.search.best.x)
        states = [] if self.view.problem.violation(x) else [x]
        if self.found is not None:
            states.append(self.found)
        return min(states, key=self.cost, default=None)

    def cost(self, x: Array) -> float:
        model = self.view.problem
        return float(model.sign * (model.linear + model.quadratic @ x) @ x)

    def slack(self, cost: float) -> float:
        """A bound that is this near to a cost proves it."""
        model = self.view.problem
        size = min(abs(cost), abs(cost + model.sign * model.offset))
        return max(self.form.scaled.slack, CLOSE * size * model.has_continuous_cost)

    def offer(self, values: Array, finder: str) -> Array | None:
        """Returns the state, if it is feasible."""
        model = self.view.problem
        x = model.answer(values)
        is_feasible = not model.violation(x)
        if is_feasible and (self.found is None or self.cost(x) <= self.cost(self.found)):
            self.found = x
        self._part.best.credit(finder)
        self._part.best.follow(Answers(model, x[None]))
        self._part.best.offer(x, model.energy(x))
        return x if is_feasible else None


class Client(ABC):
    """It has a process of its own, and sends that one task at a time."""

    def __init__(self, search: Search, solver: Solver, process: Process) -> None:
        self.name, self.process, self._search, self._stop = solver, process, search, search.stop
        self.is_busy = self.is_gone = self._is_loaded = False  # with a task; for good; the model

    @abstractmethod
    def _program(self) -> Program | Formula:
        """What its tasks are about."""

    @abstractmethod
    def _hear(self, kind: str, content: Any) -> None:
        """A message of task.py."""

    def listen(self, patience: float = 0) -> None:
        for kind, content in self.process.messages(patience) if self.is_busy else ():
            if kind == "gone":
                self.is_busy, self.is_gone = False, True
                report_failure(self._search, self.name, content)
            else:
                self.is_busy &= kind != "done"
                self._hear(kind, content)

    def wait(self, is_over: Callable[[], bool]) -> None:
        """Until its task is done."""
        while self.is_busy and not is_over():
            self.listen(PATIENCE)
            self._search.hooks.tell_progress()

    def cancel(self) -> None:
        if self.is_busy:
            self.process.end()
            self.is_busy = self._is_loaded = False

    def _ask(self, task: Task) -> None:
        if not self._is_loaded:
            ran = self._search.details.setdefault("ran", [])
            if self.name not in ran:
                ran.append(self.name)
            self.process.send(self._program())
        self.process.send(task)
        self.is_busy = self._is_loaded = True


class ModelClient(Client):
    def __init__(self, shared: Shared, process: Process) -> None:
        super().__init__(shared.search, shared.solver, process)
        self.shared = shared

    def _program(self) -> Program:
        return self.shared.form.scaled.program


class Apart(Client, Worker):
    """A worker with one long task, whose process stands still between its turns."""

    has_process = True
    _seconds = 0.0

    @abstractmethod
    def _go_on(self) -> None:
        """Send its task, or else any better state."""

    def advance(self, seconds: float, threads: int = 1) -> None:
        began = self._stop.seconds
        self.work_apart(True)
        self.wait(lambda: self._stop.should_hurry() or self._stop.seconds >= began + seconds)
        self.work_apart(False)
        self._seconds += self._stop.seconds - began

    def work_apart(self, works: bool) -> None:
        self.process.pause(not works)
        if works and not (self.is_done or self.is_gone):
            self._go_on()

    def poll(self) -> None:
        self.listen()

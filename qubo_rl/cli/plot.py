"""`solve --plot`: the convergence, the policy's actions, and the tour."""

from pathlib import Path
from typing import Any

import numpy as np

from qubo_rl.cli.display import OBJECTIVES
from qubo_rl.errors import InputError
from qubo_rl.problems import Array, Number, Problem, Tsp
from qubo_rl.result import Result
from qubo_rl.search import Search
from qubo_rl.solvers.progress import Progress, Reporter

_KINDS = ".png", ".svg", ".pdf"
_VIEW = 4  # times the median distance from the answer, or the last gap
_MOST_ACTIONS = 4000  # beyond which every other one is dropped


class Trace:
    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _KINDS:
            raise InputError(f"{path}: a plot's name must end in {', '.join(_KINDS)}")
        self.path = path
        self.points: list[tuple[float, Number | None, Number | None]] = []  # objectives and bounds
        self.actions: list[tuple[float, dict[str, float]]] = []
        self._gap = 0.0  # the least time between the actions that are kept

    def watch(self, search: Search) -> None:
        def record_best(now: Progress) -> None:
            if not self.points or self.points[-1][1:] != (now.objective, now.bound):
                self.points.append((now.seconds, now.objective, now.bound))

        def record_action(means: dict[str, float]) -> None:
            now = search.stop.seconds
            if not self.actions or now >= self.actions[-1][0] + self._gap:
                self.actions.append((now, means))
            if len(self.actions) > _MOST_ACTIONS:
                self.actions, self._gap = self.actions[::2], 2 * now / _MOST_ACTIONS

        Reporter(search, record_best)
        search.hooks.action = record_action

    def draw(self, problem: Problem, result: Result) -> None:
        from matplotlib.figure import Figure  # slow to import

        from qubo_rl.bench.plots import save

        panels = [self._convergence, self._policy] if self.actions else [self._convergence]
        if isinstance(problem, Tsp) and problem.coordinates is not None and result.tour:
            panels.append(_tour)
        figure = Figure(figsize=(5 * len(panels), 4), layout="constrained")
        for index, panel in enumerate(panels, start=1):
            panel(figure.add_subplot(1, len(panels), index), problem, result)
        save(figure, self.path)

    def _convergence(self, axes: Any, problem: Problem, result: Result) -> None:
        """Only feasible answers. Time is logarithmic, as most of the gain comes at first."""
        last = result.seconds, result.objective, result.bound
        seconds, values, bounds = np.array([*self.points, last], float).T
        name = OBJECTIVES.get(result.problem, "objective")
        axes.step(seconds, values, where="post", marker=".", label=f"best {name}")
        if not np.isnan(bounds).all():
            axes.step(seconds, bounds, "--", where="post", label="bound")
            axes.legend()
        found = f"{name} {result.objective:,.12g}" if result.feasible else "none feasible"
        axes.set(title=f"{result.solver}: {found}", xlabel="seconds", ylabel=name)
        axes.set_xscale("log" if seconds.min() > 0 else "linear")
        view = _readable(np.append(values, bounds), values[-1], bounds[-1])
        if view is not None:
            axes.set_ylim(view)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.grid(alpha=0.3)

    def _policy(self, axes: Any, _: Problem, __: Result) -> None:
        seconds, actions = zip(*self.actions, strict=True)
        for name in actions[0]:
            axes.plot(seconds, [each[name] for each in actions], ".", markersize=3, label=name)
        axes.set(title="the policy's actions", xlabel="seconds", ylabel="mean over the replicas")
        axes.set_ylim(bottom=0)
        axes.legend(markerscale=3)
        axes.grid(alpha=0.3)


def _readable(values: Array, answer: float, bound: float) -> tuple[float, float] | None:
    """The first answers and bounds would flatten the rest, so the furthest may fall outside."""
    values = np.unique(values[~np.isnan(values)])
    if np.isnan(answer) or len(values) < 2:
        return None
    away = abs(values - answer)
    shown = values[away <= _VIEW * np.nanmax([np.median(away), abs(bound - answer)])]
    return shown[0] - np.ptp(shown) / 10, shown[-1] + np.ptp(shown) / 10


def _tour(axes: Any, problem: Any, result: Result) -> None:
    assert result.tour is not None
    x, y = problem.coordinates[np.array([*result.tour, 1]) - 1, :2].T
    axes.plot(x, y, marker="o", markersize=3, linewidth=1)
    axes.plot(x[0], y[0], marker="s", color="C3")
    axes.set_title("the tour, from the red square")
    axes.set_aspect("equal", adjustable="datalim")

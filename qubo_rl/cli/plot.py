"""`solve --plot`: the convergence, the policy's actions, and the tour."""

from pathlib import Path
from typing import Any

import numpy as np

from qubo_rl.cli.display import OBJECTIVES
from qubo_rl.errors import InputError
from qubo_rl.problems import Problem, Tsp
from qubo_rl.result import Result
from qubo_rl.search import Search

_KINDS = ".png", ".svg", ".pdf"
_MOST_ACTIONS = 4000  # beyond which every other one is dropped


class Trace:
    def __init__(self, path: Path) -> None:
        if path.suffix.lower() not in _KINDS:
            raise InputError(f"{path}: a plot's name must end in {', '.join(_KINDS)}")
        self.path = path
        self.energies: list[tuple[float, float]] = []  # each new best, with its time
        self.actions: list[tuple[float, dict[str, float]]] = []
        self._gap = 0.0  # the least time between the actions that are kept

    def watch(self, search: Search) -> None:
        def record_energy() -> None:
            if not self.energies or self.energies[-1][1] != search.best.energy:
                self.energies.append((search.stop.seconds, search.best.energy))

        def record_action(means: dict[str, float]) -> None:
            now = search.stop.seconds
            if not self.actions or now >= self.actions[-1][0] + self._gap:
                self.actions.append((now, means))
            if len(self.actions) > _MOST_ACTIONS:
                self.actions, self._gap = self.actions[::2], 2 * now / _MOST_ACTIONS

        search.hooks.progress.append(record_energy)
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
        """Time is logarithmic, as most of the fall comes in the first moments."""
        seconds, energies = np.array([*self.energies, (result.seconds, result.energy)], float).T
        sign = -1 if problem.sense == "max" else 1
        values = sign * (energies - problem.energy_at(0))
        name = OBJECTIVES.get(result.problem, "objective")
        axes.step(seconds, values, where="post", marker=".")
        found = f"{name} {result.objective:,.12g}" if result.feasible else "none feasible"
        axes.set(title=f"{result.solver}: {found}", xlabel="seconds", ylabel=f"best {name}")
        axes.set_xscale("log" if seconds.min() > 0 else "linear")
        # The first states would flatten the rest.
        late = values[np.searchsorted(seconds, result.seconds / 100, side="right") - 1 :]
        if len(late) > 2 and 0 < 3 * (span := np.ptp(late)) < np.ptp(values):
            axes.set_ylim(sorted([values[-1] - sign * span / 7, values[-1] + sign * 3 * span]))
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


def _tour(axes: Any, problem: Any, result: Result) -> None:
    assert result.tour is not None
    x, y = problem.coordinates[np.array([*result.tour, 1]) - 1, :2].T
    axes.plot(x, y, marker="o", markersize=3, linewidth=1)
    axes.plot(x[0], y[0], marker="s", color="C3")
    axes.set_title("the tour, from the red square")
    axes.set_aspect("equal", adjustable="datalim")

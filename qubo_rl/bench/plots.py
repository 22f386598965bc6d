"""A benchmark's curves, one line a method."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qubo_rl.bench import metrics
from qubo_rl.bench.summary import Done, Summary
from qubo_rl.problems import Array
from qubo_rl.system import files

# Each gives a method's x, and its y as values or as estimates; or None if it has no such line.
Line = Callable[[Summary], tuple[Array, Any] | None]
_STEPS, _SECONDS = "steps in each replica", "seconds for each replica"


def _points(residual: Array) -> Array:
    return np.moveaxis(residual, -1, 0)


def _residual(each: Summary) -> tuple[Array, Any]:
    seconds = [run.curve["seconds"] for runs in each.runs.values() for run in runs]
    return np.mean(seconds, axis=0), [metrics.mean(column) for column in _points(each.residual)]


def _replica_residual(cost: str) -> Line:
    return lambda each: (
        getattr(each, cost).mean(axis=0),
        [metrics.mean(column) for column in _points(each.replica_residual)],
    )


def _tts(cost: str) -> Line:
    return lambda each: (each.steps.mean(axis=0), each.tts[cost, 0.5])


def _distance(each: Summary) -> tuple[Array, Any]:
    curves = [run.curve["distance_to_best"] for runs in each.runs.values() for run in runs]
    return each.steps.mean(axis=0), np.mean(curves, axis=0)


def _jumps(column: str) -> Line:
    def line(each: Summary) -> tuple[Array, Any] | None:
        traces = [run.jumps for runs in each.runs.values() for run in runs if run.jumps]
        if not traces:
            return None
        jump, values = (np.concatenate([one[key] for one in traces]) for key in ("jump", column))
        counts = np.bincount(jump)
        return np.arange(1, len(counts)), np.bincount(jump, values)[1:] / counts[1:]

    return line


# For each file, its panels: the line, the labels of x and y, and whether y is logarithmic.
_FIGURES: dict[str, list[tuple[Line, str, str, bool]]] = {
    "residual": [
        (_residual, "seconds", "mean residual of the answer", True),
        (_replica_residual("steps"), _STEPS, "mean residual of the replicas", True),
        (_replica_residual("seconds"), _SECONDS, "mean residual of the replicas", True),
    ],
    "tts": [
        (_tts("steps"), _STEPS, "median TTS99, steps", True),
        (_tts("seconds"), _STEPS, "median TTS99, seconds", True),
    ],
    "distance": [
        (_distance, _STEPS, "state's distance to the best, share of the bits", False),
        (_jumps("distance_to_best"), "jump", "basin's distance to the best", False),
    ],
    "jumps": [
        (_jumps("backbone"), "jump", "backbone, share of the bits", False),
        (_jumps("excitation"), "jump", "rise in energy at the excitation", False),
        (_jumps("distance"), "jump", "jump size, share of the bits", False),
    ],
}


def plot(summaries: dict[str, Summary], folder: Path) -> list[Path]:
    """Writes the figures that have something to show."""
    written = []
    for name, panels in _FIGURES.items():
        figure = Figure(figsize=(5 * len(panels) + 2, 4), layout="constrained")
        handles: dict[str, Any] = {}
        for axes, (line, x_label, y_label, log) in zip(
            figure.subplots(1, len(panels)), panels, strict=True
        ):
            axes.set(xlabel=x_label, ylabel=y_label)
            drawn = _draw(axes, summaries, line, log)
            axes.set_visible(bool(drawn))
            handles |= drawn
        path = folder / f"{name}.png"
        if not handles:
            path.unlink(missing_ok=True)  # of an earlier set of runs
            continue
        _save(figure, handles, path)
        written.append(path)
    return written


def plot_quality(done: Done, folder: Path) -> Path:
    """For each instance, how far each method's median run ends above the best of any run."""
    table: dict[str, dict[str, dict[float, list[Any]]]] = {}
    for case, run in done:
        limits = table.setdefault(case.instance, {}).setdefault(case.method, {})
        value = np.inf if run.answer is None else run.answer - case.problem.energy_at(0)
        point = run.result["seconds"], value
        limits.setdefault(case.budget.time_limit or 0, []).append(point)
    columns = min(len(table), 4)
    rows = -(-len(table) // columns)
    figure = Figure(figsize=(3.2 * columns + 2, 3 * rows), layout="constrained")
    for index, (name, methods) in enumerate(table.items()):
        axes, handles = figure.add_subplot(rows, columns, index + 1), {}
        best = min(e for limits in methods.values() for each in limits.values() for _, e in each)
        best = best if best < np.inf else 0  # and nothing is drawn
        for method, limits in methods.items():
            seconds, values = np.array([np.median(limits[at], axis=0) for at in sorted(limits)]).T
            [handles[method]] = axes.plot(seconds, 100 * (values - best) / (abs(best) or 1), "o-")
        axes.set_yscale("symlog", linthresh=0.01)
        axes.set(
            xscale="log", xlabel="seconds", ylabel="% from the best found", ylim=(-0.001, None)
        )
        axes.set_title(name, parse_math=False)
        axes.grid(alpha=0.3)
    path = folder / "quality.png"
    _save(figure, handles, path)
    return path


def _save(figure: Figure, handles: dict[str, Any], path: Path) -> None:
    legend = figure.legend(handles.values(), handles, loc="outside right upper", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    save(figure, path)


def save(figure: Figure, path: Path) -> None:
    with files.atomic(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110)


def _draw(axes: Axes, summaries: dict[str, Summary], line: Line, log: bool) -> dict[str, Any]:
    handles = {}
    for index, (method, each) in enumerate(summaries.items()):
        points = line(each)
        if points is None:
            continue
        x, y = points[0], np.array(points[1], dtype=np.float64).reshape(len(points[0]), -1)
        if not np.isfinite(y).any():
            continue
        y[~np.isfinite(y)], colour = np.nan, f"C{index}"
        [handles[method]] = axes.plot(x, y[:, 0], color=colour)
        if y.shape[1] == 3:
            axes.fill_between(x, y[:, 1], y[:, 2], color=colour, alpha=0.08, linewidth=0)
        log = log and bool(np.nanmin(y) > 0)
    if handles and log:
        axes.set_yscale("log")
    axes.grid(alpha=0.3)
    return handles

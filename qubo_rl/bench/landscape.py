"""The chance of a feasible and of an optimal answer, over a grid of two of a solver's options."""

import dataclasses
import itertools
import json
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qubo_rl.bench import layout, plots, runs, tables
from qubo_rl.bench.runs import Case
from qubo_rl.bench.stored import Batch
from qubo_rl.errors import InputError
from qubo_rl.search import Search
from qubo_rl.system import files

Grid = dict[str, list[Any]]
_CHANCES = "feasible", "optimal"


def in_cells(wanted: list[Case], grid: Grid) -> list[Case]:
    if len(grid) != 2 or not all(isinstance(each, list) and each for each in grid.values()):
        raise InputError("grid must give a list of values for each of two options")
    return [
        dataclasses.replace(case, settings=case.settings | dict(zip(grid, cell, strict=True)))
        for cell in itertools.product(*grid.values())
        for case in wanted
    ]


def landscape(batch: Batch, grid: Grid, folder: Path) -> tuple[str, list[tables.Row], list[Path]]:
    """Record a batch of cells; every replica is a trial. Returns a table, rows and pictures."""
    found: dict[tuple[str, str, tuple[Any, ...]], list[Any]] = defaultdict(list)

    def take(case: Case, path: Path) -> None:
        cell = tuple(case.settings[key] for key in grid)
        found[case.instance, case.method, cell] += runs.load(path, lambda energies: list(energies))

    batch.make(take)
    goals = {case.instance: case.goal for case in batch.cases}
    for name in [name for name, goal in goals.items() if goal is None]:
        seen = (each for key, values in found.items() if key[0] == name for each in values)
        goals[name] = min((each for each in seen if each is not None), default=None)
    rows: list[tables.Row] = []
    for (name, method, cell), energies in found.items():
        feasible = np.array([each for each in energies if each is not None])
        chances = len(feasible), int(runs.succeeded(feasible, goals[name]).sum())
        rows.append(
            {"instance": name, "method": method, **dict(zip(grid, cell, strict=True))}
            | {"trials": len(energies)}
            | {key: count / len(energies) for key, count in zip(_CHANCES, chances, strict=True)}
        )
    files.write_text(folder / "landscape.csv", tables.csv_text(rows))
    maps: dict[str, dict[str, list[tables.Row]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        maps[row["instance"]][row["method"]].append(row)
    pictures = [folder / f"landscape-{number}.png" for number in range(1, len(maps) + 1)]
    for path, (name, methods) in zip(pictures, maps.items(), strict=True):
        _draw(name, methods, grid, path)
    return _summary(maps), rows, pictures


def energies_text(case: Case) -> str:
    """Each replica's best energy, recomputed, or None where that state is infeasible."""
    search, problem = Search.of(case.problem, case.budget), case.problem
    if not case.solve(search).details.get("answered", True):
        return json.dumps({"version": runs.VERSION, "energies": [None]})
    states = search.best.replica_states()
    energies = [problem.energy(x) if problem.decode(x).feasible else None for x in states]
    return json.dumps({"version": runs.VERSION, "energies": energies})


def _summary(maps: dict[str, dict[str, list[tables.Row]]]) -> str:
    header = ["", "method", "feasible", "optimal", "optimal in the best cell", "cells with one"]
    lines = []
    for name, methods in maps.items():
        for method, rows in methods.items():
            feasible, optimal = (np.array([row[key] for row in rows]) for key in _CHANCES)
            shares = feasible.mean(), optimal.mean(), optimal.max(), (optimal > 0).mean()
            lines.append([name, method, *(f"{share:.1%}" for share in shares)])
    return layout.table(header, lines)


def _draw(name: str, methods: dict[str, list[tables.Row]], grid: Grid, path: Path) -> None:
    figure = Figure(figsize=(2.9 * len(methods) + 1.5, 6), layout="constrained")
    panels = figure.subplots(2, len(methods), sharex=True, sharey=True, squeeze=False)
    (across, xs), (up, ys) = grid.items()
    for column, (method, rows) in zip(panels.T, methods.items(), strict=True):
        for axes, key in zip(column, _CHANCES, strict=True):
            cells = {(row[across], row[up]): row[key] for row in rows}
            image = axes.imshow(
                [[cells[x, y] for x in xs] for y in ys],
                origin="lower",
                vmin=0,
                vmax=1,
                aspect="auto",
            )
            axes.set_xticks(range(len(xs)), map(_label, xs), rotation=90)
            axes.set_yticks(range(len(ys)), map(_label, ys))
            axes.set_title(f"{method}\n{key}", fontsize=10, parse_math=False)
    figure.colorbar(image, ax=panels, label="share of the trials")
    figure.suptitle(name, parse_math=False)
    figure.supxlabel(across, fontsize=10)
    figure.supylabel(up, fontsize=10)
    plots.save(figure, path)


def _label(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)

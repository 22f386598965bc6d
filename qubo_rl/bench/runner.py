"""One job of `qubo-rl bench`."""

import contextlib
import dataclasses
import hashlib
from pathlib import Path

from qubo_rl.bench import layout, plots, published, runs, tables
from qubo_rl.bench.config import BenchConfig
from qubo_rl.bench.landscape import Grid, energies_text, in_cells, landscape
from qubo_rl.bench.stored import Batch, OnRun
from qubo_rl.bench.summary import Done, summarise
from qubo_rl.cluster.team import Team, has_others, meeting
from qubo_rl.learning.ppo.record import content_of, yaml_of
from qubo_rl.learning.ppo.wandb_run import wandb_run
from qubo_rl.search import Budget
from qubo_rl.system import files

Report = tuple[str, dict[str, list[tables.Row]], list[Path]]  # Markdown, named tables, pictures


def bench(
    config: BenchConfig, wanted: list[runs.Case], folder: Path, on_run: OnRun = lambda *_: None
) -> Report:
    """Make the runs that `folder` lacks, write the reports, and return them.

    The ranks of a job divide the runs. Only the first writes and returns anything.
    """
    with _meeting(config, wanted) as team:
        grid = _grid(config)
        if grid:
            batch = Batch(in_cells(wanted, grid), folder / "cells", energies_text, on_run, team)
        else:
            batch = Batch(_with_shorter(wanted, config), folder / "runs", _run_text, on_run, team)
        if team is None or team.rank == 0:
            return _report(config, batch, len(wanted), folder)
        batch.make()
        return "", {}, []


def _meeting(
    config: BenchConfig, wanted: list[runs.Case]
) -> contextlib.AbstractContextManager[Team | None]:
    """Ranks form a team only if all of them want the same runs."""
    if not has_others():
        return contextlib.nullcontext()
    cases = [
        (each.problem.fingerprint, each.method, each.training, each.seed, each.budget)
        for each in wanted
    ]
    return meeting(hashlib.sha256(repr((cases, config.grid, config.shorter)).encode()).hexdigest())


def _grid(config: BenchConfig) -> Grid:
    return {key: values for key, values in config.grid.items() if values is not None}


def _with_shorter(wanted: list[runs.Case], config: BenchConfig) -> list[runs.Case]:
    return wanted + [
        dataclasses.replace(case, budget=Budget(seconds, None, case.budget.target))
        for seconds in (config.shorter if config.steps is None else [])
        for case in wanted
    ]


def _run_text(case: runs.Case) -> str:
    return runs.make(case).text()


def _report(config: BenchConfig, batch: Batch, count: int, folder: Path) -> Report:
    settings = content_of(config)
    files.make_folder(folder)
    files.write_text(folder / "bench.yaml", yaml_of(config))
    tracked = config.logger.kind == "wandb"
    with wandb_run(config.logger, settings, folder) if tracked else contextlib.nullcontext() as log:
        grid = _grid(config)
        if grid:
            text, rows, pictures = landscape(batch, grid, folder)
            named = {"landscape": rows}
        else:
            text, named, pictures = _compare(config, batch, count, folder)
        files.write_text(folder / "summary.md", text)
        if log is not None:
            log.log(_for_wandb(named, pictures))
    return text, named, pictures


def _compare(config: BenchConfig, batch: Batch, count: int, folder: Path) -> Report:
    """The first `count` cases have the whole budget, and the rest the shorter ones."""
    done: Done = []

    def take(case: runs.Case, path: Path) -> None:
        done.append((case, runs.Record.load(path)))

    try:
        batch.make(take)
    finally:
        if done:
            files.write_text(folder / "runs.csv", tables.csv_text(tables.run_rows(done)))

    summaries = summarise(done[:count], config.diversity)
    rows = tables.method_rows(summaries)
    files.write_text(folder / "methods.csv", tables.csv_text(rows))
    files.write_text(folder / "pairs.csv", tables.csv_text(tables.pair_rows(summaries)))
    named = {"runs": tables.run_rows(done), "methods": rows}
    pictures = plots.plot(summaries, folder)
    if len(done) > count:
        pictures.append(plots.plot_quality(done, folder))
    files.write_text(folder / "table.tex", layout.latex(rows))
    text = layout.markdown(rows, summaries) + published.markdown(done[:count], config.instances)
    return text + layout.overruns(done), named, pictures


def _for_wandb(named: dict[str, list[tables.Row]], pictures: list[Path]) -> dict[str, object]:
    import wandb

    logged: dict[str, object] = {path.stem: wandb.Image(str(path)) for path in pictures}
    for name, rows in named.items():
        columns, data = tables.columns_of(rows)
        logged[name] = wandb.Table(columns=[*columns], data=data)
    return logged

"""One job of `qubo-rl bench`."""

import contextlib
import dataclasses
from collections.abc import Callable
from pathlib import Path

from qubo_rl import files
from qubo_rl.bench import plots, runs, tables
from qubo_rl.bench.config import BenchConfig
from qubo_rl.bench.landscape import landscape
from qubo_rl.bench.summary import Done, summarise
from qubo_rl.search import Budget
from qubo_rl.training.keywords import yaml_of
from qubo_rl.training.wandb_run import wandb_run

OnRun = Callable[[int, int], None]
Report = tuple[str, dict[str, list[tables.Row]], list[Path]]  # Markdown, named tables, pictures


def bench(
    config: BenchConfig, wanted: list[runs.Case], folder: Path, on_run: OnRun = lambda *_: None
) -> Report:
    """Make the runs that `folder` lacks, write the reports, and return them."""
    settings = dataclasses.asdict(config)
    files.make_folder(folder)
    files.write_text(folder / "bench.yaml", yaml_of(config))
    tracked = config.logger.kind == "wandb"
    with wandb_run(config.logger, settings, folder) if tracked else contextlib.nullcontext() as log:
        if grid := {key: values for key, values in config.grid.items() if values is not None}:
            text, rows, pictures = landscape(wanted, grid, folder, on_run)
            named = {"landscape": rows}
        else:
            text, named, pictures = _compare(wanted, config, folder, on_run)
        files.write_text(folder / "summary.md", text)
        if log is not None:
            log.log(_for_wandb(named, pictures))
    return text, named, pictures


def _compare(wanted: list[runs.Case], config: BenchConfig, folder: Path, on_run: OnRun) -> Report:
    store = folder / "runs"
    store.mkdir(exist_ok=True)
    count = len(wanted)
    wanted = wanted + [
        dataclasses.replace(case, budget=Budget(seconds, None, case.budget.target))
        for seconds in (config.shorter if config.steps is None else [])
        for case in wanted
    ]
    paths = [store / case.file_name() for case in wanted]
    done: Done = []
    try:
        for case, path in zip(wanted, paths, strict=True):
            on_run(len(done), len(wanted))
            if not (case.can_be_kept and path.exists()):
                runs.make(case).save(path)
            done.append((case, runs.Run.load(path)))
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
    return tables.markdown(rows, summaries) + tables.overruns(done), named, pictures


def _for_wandb(named: dict[str, list[tables.Row]], pictures: list[Path]) -> dict[str, object]:
    import wandb

    logged: dict[str, object] = {path.stem: wandb.Image(str(path)) for path in pictures}
    for name, rows in named.items():
        columns, data = tables.columns_of(rows)
        logged[name] = wandb.Table(columns=[*columns], data=data)
    return logged

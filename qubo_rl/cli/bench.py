"""Compare solvers on instances. The arguments are Hydra overrides."""

from pathlib import Path

from tqdm import tqdm

from qubo_rl.bench.config import BenchConfig
from qubo_rl.cli import hydra_app


def run(arguments: list[str]) -> int:
    return hydra_app.run("bench", BenchConfig, _bench, arguments)


def _bench(config: BenchConfig, folder: Path) -> None:
    from qubo_rl.bench.cases import cases
    from qubo_rl.bench.runner import bench

    with tqdm(unit="run", leave=False, disable=None) as bar:

        def on_run(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        text, *_ = bench(config, cases(config), folder, on_run)
    if text:  # of a job's ranks, only the first has any
        print(f"{text}\nreports in {folder}", flush=True)

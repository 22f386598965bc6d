"""`qubo_rl.compare`: the tables and plots of `qubo-rl bench`, from Python."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qubo_rl.bench import tables
from qubo_rl.bench.cases import cases
from qubo_rl.bench.config import BenchConfig
from qubo_rl.bench.runner import bench
from qubo_rl.errors import InputError
from qubo_rl.learning.policies.trained import TrainedPolicy
from qubo_rl.learning.ppo import instances
from qubo_rl.learning.ppo.keywords import config_of
from qubo_rl.search.clock import passing_on_sigterm
from qubo_rl.system.options import plain


@dataclass(frozen=True)
class Comparison:
    """It prints as `text`. `methods` and `runs` are the rows of those files in `folder`."""

    text: str
    methods: list[dict[str, Any]] = field(repr=False)
    runs: list[dict[str, Any]] = field(repr=False)
    plots: list[Path]
    folder: Path

    def __str__(self) -> str:
        return self.text


@passing_on_sigterm()
def compare(
    problems: Any, methods: Mapping[str, Any] | Sequence[str], *, count: int = 8, **config: Any
) -> Comparison:
    """Run each method on each problem, with one budget.

    `problems` is as for `train`; a function gives `count` instances that training never draws.
    A method is a solver's name, a dict of `solve`'s keywords, a trained policy or a list of them
    from several seeds, or a function that solves a problem.
    Further keywords are the keys of `qubo-rl bench`.
    """
    if isinstance(methods, list | tuple):
        methods = {name: name for name in methods}
    if not isinstance(methods, Mapping):
        raise InputError(f"methods must be a dict of labels and solvers, not {methods!r}")
    # A new folder, since stored runs are taken up and may be of a busier moment.
    config.setdefault("output_dir", time.strftime("outputs/compare/%Y-%m-%d/%H-%M-%S"))
    settings = config_of("bench", BenchConfig, config)
    named = {str(label): _settings(label, method) for label, method in methods.items()}
    given = None if problems is None else instances.to_test_on(problems, count)
    folder = Path(settings.output_dir)
    text, rows, plots = bench(settings, cases(settings, given, named), folder)
    found = ([*map(tables.flat, rows.get(name, ()))] for name in ("methods", "runs"))
    return Comparison(text, next(found), next(found), plots, folder)


def _settings(label: str, method: Any) -> dict[str, Any]:
    trained = method if isinstance(method, list | tuple) else [method]
    if trained and all(isinstance(each, TrainedPolicy) for each in trained):
        return {"solver": trained[0].solver, "policy": method}
    if isinstance(method, Mapping):
        return {"solver": "auto"} | dict(plain(dict(method)))
    if isinstance(method, str) or callable(method):
        return {"solver": method}
    raise InputError(f"{label} must be a solver's name, a dict or a function, not {method!r}")

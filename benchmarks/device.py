"""A report from a GPU: every solver and learner is checked, and timed beside Numba.

    python benchmarks/device.py [--device cuda] [--seconds 1] [--minutes 5]

It needs no installation and no network. A row whose package is missing says so, and so does one
for which no time is left. The exit status is 1 if any answer is wrong or any limit is overrun.
"""

import argparse
import importlib.util
import itertools
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

ROOT = Path(__file__).resolve().parents[1]
_GRACE = 0.5  # seconds, by which a solve may pass its limit
_GATHERS = "gather", "index.", "index_select", "searchsorted"
_SWEEPING = "sa", "guided", "rlsa", "nmc", "rlnmc", "sb", "auto"


class Traffic(TorchDispatchMode):
    """Counts the operations that are not views, and the bytes that they read and write.

    A gather or a scatter touches only the entries that it names.
    """

    operations = bytes = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        result, name = function(*args, **(kwargs or {})), function.__name__
        if function.is_view or "lift_fresh" in name or "empty" in name:
            return result
        inputs, outputs = _sizes(args), _sizes(result)
        moved = sum(inputs) + sum(outputs)
        if name.startswith("scatter"):
            moved = sum(inputs[1:]) + 2 * args[2].numel() * args[0].element_size()
        elif name.startswith(_GATHERS):
            moved = sum(inputs[1:]) + 2 * sum(outputs)
        self.operations, self.bytes = self.operations + 1, self.bytes + moved
        return result


def _sizes(values: Any) -> list[int]:
    """An axis that is only broadcast counts once."""
    tensors = [each for each in tree_leaves(values) if isinstance(each, torch.Tensor)]
    shapes = [np.where(each.stride(), each.shape, 1) for each in tensors]
    return [
        int(own.prod()) * each.element_size() for own, each in zip(shapes, tensors, strict=True)
    ]


def _use_this_checkout() -> None:
    """Installing would put the folder `conf` inside the package."""
    sys.path.insert(0, str(ROOT))
    if importlib.util.find_spec("qubo_rl.conf") is None:
        spec: Any = importlib.util.spec_from_file_location(
            "qubo_rl.conf", ROOT / "conf/__init__.py"
        )
        sys.modules[spec.name] = importlib.util.module_from_spec(spec)


class Report:
    def __init__(self, device: str, seconds: float, minutes: float, size: int = 2000) -> None:
        import qubo_rl

        self._seconds, self._end = seconds, time.monotonic() + 60 * minutes
        self._there = {"device": device, "backend": "torch"}
        self.has_failed, self._generate = False, qubo_rl.generate
        self._graph = qubo_rl.generate("maxcut", size, density=min(20 / size, 0.1))  # as G22
        self._dense, self._formula = (
            qubo_rl.generate("spin-glass", size),
            qubo_rl.generate("sat", size // 4),
        )

    def write(self) -> None:
        from qubo_rl.solvers.registry import LEARNERS, METHODS

        general = [name for name, spec in METHODS.items() if not (spec.finds or spec.keeps_rows)]
        print(
            "| Solver | Replicas | Steps a second | With Numba | Objective | With Numba | Late by |"
        )
        print("|---" * 7 + "|")
        runs = [(name, self._formula if "nmc" in name else self._graph) for name in general]
        runs += [("auto", self._graph), ("auto", self._dense), ("sa", self._formula)]
        for name, problem in runs:
            kind = "dense" if problem is self._dense else problem.kind
            self._row(f"`{name}`, {kind}", partial(self._solver, name, problem))
        print("\n| Learner | Steps a second in training | With Numba |\n|---|---|---|")
        for name in LEARNERS:
            self._row(f"`{name}`", partial(self._learner, name))
        print("\n| On the host | Objective |\n|---|---|")
        for name, family in (
            ("auto", "tsp"),
            ("auto", "knapsack"),
            ("auto", "sat"),
            ("lns", "knapsack"),
        ):
            self._row(f"`{name}`, {family}", partial(self._hosted, name, family))
        print("\n| A step | Operations | Bytes for each variable and replica |\n|---|---|---|")
        for name, problem, steps in (
            *((name, self._graph, 256) for name in ("tabu", "maxmin", "posmin", "cyclic-min")),
            ("sa", self._graph, 80),
            ("sa", self._formula, 80),
        ):
            self._row(f"`{name}`, {problem.kind}", partial(self._traffic, name, problem, steps))

    def _row(self, label: str, cells: Callable[[], list[str]]) -> None:
        with warnings.catch_warnings(record=True) as warned:
            try:
                found = cells() if time.monotonic() < self._end else ["not run: no time is left"]
            except ModuleNotFoundError as error:
                found = [f"not run: it needs {error.name}"]
            except Exception as error:  # the other rows are still worth having
                self.has_failed, found = True, [f"FAILED: {error!r}"[:200]]
        notes = {str(each.message) for each in warned if "qubo_rl" in each.category.__module__}
        print(f"| {' | '.join([label, *found, *notes])} |", flush=True)

    def _checked(self, problem: Any, name: str, **keywords: Any) -> Any:
        from qubo_rl import solve

        result = solve(problem, name, seed=0, **keywords)
        own = problem.energy(result.x), problem.decode(result.x).objective
        _require(own == (result.energy, result.objective), "its objective is not that of its bits")
        return result

    def _solver(self, name: str, problem: Any) -> list[str]:
        small = self._generate("qubo", 12)
        optimum = min(map(small.energy, itertools.product((0, 1), repeat=12)))
        found = self._checked(small, name, steps=600, replicas=64, **self._there)
        _require(found.energy == min(found.replica_energies) == optimum, "it missed a tiny optimum")
        began: list[float] = []

        def mark(progress: Any) -> None:
            """As late as it can, since compiling stops the search's clock."""
            if progress.spent < 1 or not began:
                began[:] = [time.perf_counter() - progress.seconds]

        own = self._checked(problem, name, time_limit=self._seconds, callback=mark, **self._there)
        late = time.perf_counter() - began[0] - self._seconds
        self.has_failed |= late > _GRACE
        _require(min(own.replica_energies) >= own.energy, "a replica's energy is of no state")
        numba = own if name == "sb" else self._checked(problem, name, time_limit=self._seconds)
        unit = problem.num_variables if name in _SWEEPING else 1
        rates = [f"{each.work['updates'] / unit / each.seconds:,.0f}" for each in (own, numba)]
        objectives = [f"{each.objective:,}" for each in (own, numba)]
        if name == "sb":
            rates[1] = objectives[1] = ""
        return [str(len(own.replica_energies)), *rates, *objectives, f"{max(late, 0):.2f} s"]

    def _learner(self, name: str) -> list[str]:
        from qubo_rl import train

        family = {"rlnmc": "sat", "repair": "knapsack", "lns": "knapsack"}.get(name, "maxcut")
        problem, rates = self._generate(family, min(200, self._graph.num_variables)), []
        accelerator = self._there["device"].partition(":")[0]
        short = {"rlnmc": {"sweeps": 2000}, "rla": {}, "lns": {"length": 3}}.get(
            name, {"shortest": 60, "longest": 60}
        )
        for trainer in {"accelerator": accelerator, "backend": "torch"}, {}:
            with tempfile.TemporaryDirectory() as folder:
                keys = {"trainer": trainer, "output_dir": folder, "validation.control_every": 0}
                run = train(problem, name, iterations=2, time_limit=15, **keys, **short)
                _require(all(np.isfinite(list(row.values())).all() for row in run.metrics), "NaN")
                self._checked(problem, "auto", checkpoint=run.checkpoint, steps=4, **self._there)
            rates.append(f"{run.metrics[-1]['search/steps_per_second']:,.0f}")
        return rates

    def _hosted(self, name: str, family: str) -> list[str]:
        problem = self._generate(family, min(120, self._graph.num_variables))
        result = self._checked(problem, name, time_limit=self._seconds, **self._there)
        _require(result.feasible, "it found no feasible answer")
        return [f"{result.objective:,}"]

    def _traffic(self, name: str, problem: Any, steps: int) -> list[str]:
        """On the CPU, where no graph hides them. The difference leaves out the setting up."""
        counts, replicas = [], 32
        for length in steps, 2 * steps:
            with Traffic() as traffic:  # type: ignore[no-untyped-call]
                self._checked(problem, name, steps=length, replicas=replicas, backend="torch")
            counts.append([traffic.operations, traffic.bytes / replicas / problem.num_variables])
        return [f"{each:.1f}" for each in np.diff(counts, axis=0)[0] / steps]


def _require(holds: Any, cause: str) -> None:
    if not holds:
        raise AssertionError(cause)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--seconds", type=float, default=1, help="for each solve")
    parser.add_argument("--minutes", type=float, default=5)
    args = parser.parse_args()
    _use_this_checkout()
    from qubo_rl import InputError
    from qubo_rl.engines.hardware import Hardware

    try:
        cores = Hardware(args.device).thread_count
    except InputError as error:
        sys.exit(str(error))
    name = "the CPU" if args.device == "cpu" else torch.cuda.get_device_name(args.device)
    print(f"torch {torch.__version__} on {name}, beside Numba on {cores} cores\n")
    report = Report(args.device, args.seconds, args.minutes - 0.5)
    report.write()
    sys.exit(report.has_failed)


if __name__ == "__main__":
    main()

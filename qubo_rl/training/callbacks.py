"""What a training run records: metrics, checkpoints and the best solution."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer

from qubo_rl import files
from qubo_rl.result import Result
from qubo_rl.training.checkpoint import Checkpoint, Progress
from qubo_rl.training.fit import gather
from qubo_rl.training.learner import Search

CHECKPOINT = "last.ckpt"
POLICY = "policy.json"
SOLUTION = "solution.json"


class Metrics(Callback):
    """One row an iteration. Work is summed over the ranks, and the rest is their mean."""

    def __init__(self, search: Search) -> None:
        self._search = search

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        monitor = self._search.monitor
        own = {key: float(value) for key, value in outputs.get("metrics", {}).items()}
        ended = [info["lowest_energy"][info["_energy"]] for info in outputs.get("final_infos", [])]
        ranks = gather(trainer, (own, ended, monitor.flips, monitor.policy_calls))
        if trainer.logger is None or not trainer.is_global_zero:
            return
        rows, episodes, flips, calls = zip(*ranks, strict=True)
        row = {key: float(np.mean([each[key] for each in rows])) for key in own}
        if energies := [energy for rank in episodes for part in rank for energy in part]:
            row["episode/lowest_energy"] = float(np.mean(energies))
        if monitor.problem is not None:
            row["search/best_energy"] = monitor.best_energy
        row |= {
            "search/seconds": monitor.seconds,
            "search/flips": sum(flips),
            "search/policy_calls": sum(calls),
            **self._search.metrics(),
        }
        trainer.logger.log_metrics(row, step=module.iteration)


class Saving(Callback):
    """Saves at the start, at the end, and between iterations once `every` seconds have passed."""

    def __init__(self, search: Search, kind: type[Checkpoint], folder: Path, every: float) -> None:
        self._search, self._kind, self._folder, self._every = search, kind, folder, every
        self._saved_at = 0.0
        self.result: Result | None = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._save(trainer, module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        due = self._search.monitor.seconds >= self._saved_at + self._every
        if trainer.should_stop or module.any_rank(due):
            self._save(trainer, module)

    def _save(self, trainer: Trainer, module: Any) -> None:
        monitor = self._search.monitor
        self._saved_at = monitor.seconds
        if monitor.problem is not None:
            self.result = _merged(
                gather(trainer, monitor.result(self._kind.algorithm, module.seed))
            )
        if not trainer.is_global_zero:
            return
        progress = Progress(
            iteration=module.iteration,
            seconds=monitor.seconds,
            steps=monitor.steps,
            flips=monitor.flips,
            updates=monitor.updates,
            policy_calls=monitor.policy_calls,
            optimizer=trainer.optimizers[0].state_dict()["state"],
            learner=module.extra_state(),
            problem=None if monitor.problem is None else monitor.problem.function.fingerprint,
            best_x=torch.tensor(monitor.best_x),
        )
        path = self._folder / CHECKPOINT
        saved = self._kind(path, module.options, module.policy.state_dict(), progress)
        if self.result is not None:
            files.write_text(self._folder / SOLUTION, self.result.to_json() + "\n")
        if (text := saved.as_json()) is not None:
            files.write_text(self._folder / POLICY, text)
        saved.save()  # last, so that a kill never leaves the other files behind it
        if trainer.logger is not None:
            trainer.logger.save()


def _merged(results: list[Result]) -> Result:
    """The best of the ranks' results, with the replicas and the work of them all."""
    return dataclasses.replace(
        min(results, key=lambda result: result.energy),
        replica_energies=[energy for result in results for energy in result.replica_energies],
        work={key: sum(result.work[key] for result in results) for key in results[0].work},
    )

"""A row of metrics for each iteration. The user's callbacks run between these two."""

from typing import Any

import numpy as np
import torch
from lightning.pytorch import Callback, Trainer

from qubo_rl.learning.ppo.fit import gather
from qubo_rl.search import INSTANT

Row = dict[str, float]


def pooled(trainer: Trainer, own: Row) -> Row:
    """Each key's mean over the ranks that have it."""
    rows = gather(trainer, own)
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: float(np.mean([row[key] for row in rows if key in row])) for key in keys}


def publish(trainer: Trainer, row: Row) -> None:
    """Where callbacks, such as EarlyStopping, look."""
    trainer.callback_metrics.update(
        {key: torch.tensor(each, dtype=torch.float64) for key, each in row.items()}
    )


class Measuring(Callback):
    """Work is summed over the ranks, and the rest is their mean."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        search = module.practice.search
        self._steps, self._seconds = search.work["steps"], search.stop.seconds

    def on_train_batch_end(self, trainer: Trainer, module: Any, outputs: Any, *_: Any) -> None:
        practice, search = module.practice, module.practice.search
        steps, seconds = search.work["steps"], search.stop.seconds
        rate = (steps - self._steps) / max(seconds - self._seconds, INSTANT)
        self._steps, self._seconds = steps, seconds
        row = pooled(
            trainer, {key: float(each) for key, each in outputs.get("metrics", {}).items()}
        )
        ranks = gather(trainer, (outputs.get("energies", []), search.work.counts(), rate))
        ended, work, rates = zip(*ranks, strict=True)
        energies = [energy for rank in ended for energy in rank]
        if energies:
            row["episode/lowest_energy"] = float(np.mean(energies))
        if practice.is_single:
            row["search/best_energy"] = search.best.energy
        row |= {
            f"search/{key}": sum(each[key] for each in work) for key in ("flips", "policy_calls")
        }
        row |= {"search/seconds": seconds, "search/steps_per_second": sum(rates)}
        row |= practice.env.metrics()
        self._rows.append({"step": module.iteration} | row)
        publish(trainer, row)


class Logging(Callback):
    """It adds what the user has logged to the latest row, and hands that to the loggers."""

    def __init__(self, rows: list[Row]) -> None:
        self._rows = rows

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        own = pooled(trainer, {key: float(np.mean(each)) for key, each in module.logged.items()})
        module.logged.clear()
        publish(trainer, own)
        self._rows[-1] |= own
        row = {key: each for key, each in self._rows[-1].items() if key != "step"}
        for logger in trainer.loggers if trainer.is_global_zero else ():
            logger.log_metrics(row, step=module.iteration)

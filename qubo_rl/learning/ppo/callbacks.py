"""What a training run saves: its checkpoint, its policy and the best solution."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import torch
from lightning.pytorch import Callback, Trainer

from qubo_rl.learning.policies.checkpoint import Checkpoint, Progress
from qubo_rl.learning.policies.conditions import Conditions
from qubo_rl.learning.ppo.fit import gather
from qubo_rl.result import Result
from qubo_rl.system import files

CHECKPOINT = "last.ckpt"
POLICY = "policy.json"
SOLUTION = "solution.json"


class Saving(Callback):
    """Saves at the start, at the end, and between iterations once `every` seconds have passed."""

    def __init__(self, folder: Path, every: float, problems: str) -> None:
        self._folder, self._every, self._problems = folder, every, problems
        self._saved_at = 0.0
        self.result: Result | None = None

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        self._save(trainer, module)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        due = module.practice.search.stop.seconds >= self._saved_at + self._every
        if module.any_rank(due) and not trainer.should_stop:
            self._save(trainer, module)

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        self._save(trainer, module)

    def _save(self, trainer: Trainer, module: Any) -> None:
        practice, search = module.practice, module.practice.search
        self._saved_at, learner = search.stop.seconds, practice.agent.learner
        if practice.is_single:
            self.result = _merged(gather(trainer, search.result(learner.name, module.seed)))
        if not trainer.is_global_zero:
            return
        progress = Progress(
            iteration=module.iteration,
            seconds=search.stop.seconds,
            work=search.work.counts(),
            optimizer=trainer.optimizers[0].state_dict()["state"],
            returns=dict(module.returns.state_dict()),
            chosen=module.chosen,
            chosen_at=module.chosen_at,
            score=module.score,
            problem=practice.fingerprint,
            best_x=torch.tensor(search.best.x),
        )
        state = dict(module.policy.state_dict())
        conditions, own = Conditions.of(self._problems, practice.agent.env), practice.agent.own
        saved = Checkpoint(learner.name, learner.options, state, own, progress, conditions)
        if self.result is not None:
            files.write_text(self._folder / SOLUTION, self.result.to_json() + "\n")
        if learner.json is not None and not saved.own_network:
            text = learner.json.text_of(saved.weights())
            if conditions.acting_wrappers:
                needed = conditions._replace(problems=None)._asdict()
                text = json.dumps(json.loads(text) | {"conditions": needed}) + "\n"
            files.write_text(self._folder / POLICY, text)
        # Last, so that a kill never leaves the other files behind it.
        saved.save(self._folder / CHECKPOINT)
        for logger in trainer.loggers:
            logger.save()


def _merged(results: list[Result]) -> Result:
    """The best of the ranks' results, with the replicas and the work of them all."""
    return dataclasses.replace(
        min(results, key=lambda result: result.energy),
        replica_energies=[energy for result in results for energy in result.replica_energies],
        work={key: sum(result.work[key] for result in results) for key in results[0].work},
    )

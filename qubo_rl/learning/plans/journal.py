"""What the training of `auto` logs: a row for each trial, and one for the verdict."""

import json
from typing import Any

import numpy as np
from lightning.pytorch.loggers import CSVLogger, Logger, WandbLogger

from qubo_rl.learning.plans.verdict import Verdict


class Journal:
    def __init__(self, loggers: list[Logger]) -> None:
        self._loggers = loggers

    def trial(self, rows: list[dict[str, Any]], seconds: float) -> None:
        """The last of these."""
        gaps, plan = rows[-1]["gaps"], json.dumps(rows[-1]["params"])
        figures = {"trial/gap": float(np.mean(gaps)), "trial/instances": len(gaps)}
        self._log(len(rows), figures | {"search/seconds": seconds}, {"trial/plan": plan})

    def verdict(self, verdict: Verdict, trials: int) -> None:
        figures = {"verdict/gained": int(verdict.gained), "verdict/score": verdict.score}
        self._log(trials + 1, figures, {"verdict/words": verdict.words})

    def _log(self, step: int, figures: dict[str, float], words: dict[str, Any]) -> None:
        for each in self._loggers:
            takes_text = isinstance(each, CSVLogger | WandbLogger)
            each.log_metrics(figures | (words if takes_text else {}), step)
            each.save()

"""Going on from a run's own checkpoint when SLURM requeues its job."""

import contextlib
import hashlib
import os
import signal
import subprocess
import threading
from collections.abc import Iterator
from pathlib import Path

from qubo_rl.errors import InputError
from qubo_rl.learning.ppo.callbacks import CHECKPOINT
from qubo_rl.learning.ppo.config import TrainConfig
from qubo_rl.learning.ppo.record import content_of, yaml_of
from qubo_rl.search import Stop
from qubo_rl.system import files

_MARK = "slurm-job.txt"  # in the folder of a run that has not spent its budget


class Requeue:
    """Outside a SLURM job it does nothing."""

    def __init__(self, config: TrainConfig) -> None:
        array = [os.environ.get(f"SLURM_ARRAY_{each}_ID") for each in ("JOB", "TASK")]
        self._job = "_".join(filter(None, array)) or os.environ.get("SLURM_JOB_ID")
        settings = yaml_of(content_of(config) | {"output_dir": ""})
        self._mark = f"{self._job} {hashlib.sha256(settings.encode()).hexdigest()[:16]}\n"
        self._folder = Path(config.output_dir)

    def checkpoint(self) -> Path | None:
        """This job's latest, of this config. A default folder is named by the day and the time."""
        if self._job is None or os.environ.get("SLURM_RESTART_COUNT", "0") == "0":
            return None
        marks = [self._folder / _MARK, *self._folder.parent.parent.glob(f"*/*/{_MARK}")]
        own = (each for each in marks if each.is_file() and each.read_text() == self._mark)
        saved = [path for each in own if (path := each.with_name(CHECKPOINT)).exists()]
        return max(saved, key=lambda path: path.stat().st_mtime, default=None)

    @contextlib.contextmanager
    def watching(self, stop: Stop, folder: Path, is_first: bool) -> Iterator[None]:
        """SIGUSR1, SLURM's usual warning, stops the run with a checkpoint and requeues the job."""
        if self._job is None or threading.current_thread() is not threading.main_thread():
            yield
            return
        warned: list[bool] = []

        def handle(*_: object) -> None:
            warned.append(True)
            stop.interrupt()

        if is_first:
            files.write_text(folder / _MARK, self._mark)
        previous = signal.signal(signal.SIGUSR1, handle)
        try:
            yield
        finally:
            signal.signal(signal.SIGUSR1, previous or signal.SIG_DFL)
        if is_first and stop.reason != "interrupt":
            (folder / _MARK).unlink(missing_ok=True)
        elif is_first and warned:
            try:
                subprocess.run(["scontrol", "requeue", self._job], check=True)
            except (OSError, subprocess.CalledProcessError) as error:
                raise InputError(
                    f"saved {folder / CHECKPOINT}, but could not requeue: {error}"
                ) from None

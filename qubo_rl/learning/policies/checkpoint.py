"""Checkpoints: plain containers and tensors under a format version. No Lightning is needed.

docs/training.md gives the layout. A change to it takes a new VERSION and a step in `_migrate`.
"""

import dataclasses
import io
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from qubo_rl.errors import InputError
from qubo_rl.learning.policies.actor import Weights
from qubo_rl.learning.policies.conditions import Conditions
from qubo_rl.learning.policies.learner import Learner, PpoOptions
from qubo_rl.system import files

FORMAT = "qubo-rl checkpoint"
VERSION = 4
State = dict[str, Tensor]


@dataclasses.dataclass
class Progress:
    """What resuming needs beyond the policy."""

    iteration: int
    seconds: float
    work: dict[str, int]
    optimizer: dict[int, State]
    returns: State  # the normaliser of the rewards
    chosen: State  # the policy that did best in validation, if any
    score: float  # and how well; lower is better
    problem: str | None  # the fingerprint of the one instance, or None for many
    best_x: Tensor
    chosen_at: int = 0  # the iteration; before version 4 it was not kept

    def check(self) -> None:
        counts = [self.iteration, self.chosen_at, *self.work.values()]
        states = [self.returns, self.chosen, *self.optimizer.values()]
        is_sound = (
            all(isinstance(each, int) and each >= 0 for each in counts)
            and all(isinstance(each, Tensor) for state in states for each in state.values())
            and isinstance(self.best_x, Tensor)
            and 0 <= self.seconds < np.inf
            and -np.inf < self.score <= np.inf
        )
        if not is_sound:
            raise ValueError("its progress is not of counts, seconds and tensors")


@dataclasses.dataclass
class Checkpoint:
    algorithm: str
    options: PpoOptions
    policy: State
    own_network: bool  # the weights are for a module of the user's
    progress: Progress
    conditions: Conditions | None = None

    def weights(self, latest: bool = False) -> Weights:
        """Those that did best in validation, or else the latest."""
        state = self.policy if latest else self.progress.chosen or self.policy
        return {name: part.cpu().numpy() for name, part in state.items()}

    def save(self, path: Path) -> None:
        content = {"format": FORMAT, "version": VERSION} | vars(self)
        content |= {"options": dataclasses.asdict(self.options), "progress": vars(self.progress)}
        content["conditions"] = self.conditions and self.conditions._asdict()
        with files.atomic(path) as file:
            torch.save(content, file)


def algorithm_of(path: Path) -> str:
    return str(_content(path).get("algorithm"))


def load(path: Path, learner: type[Learner]) -> Checkpoint:
    content = _content(path)
    if content.get("version") not in range(1, VERSION + 1):
        raise InputError(
            f"{path}: the checkpoint has format version {content.get('version')}, "
            f"and this qubo-rl reads up to version {VERSION}; upgrade qubo-rl"
        )
    found = content.get("algorithm")
    if found != learner.name:
        raise InputError(f"{path}: the checkpoint is for {found}, not for {learner.name}")
    try:
        _migrate(content)
        options, own = learner.OPTIONS.create(content["options"]), content["own_network"]
        progress, conditions = Progress(**content["progress"]), content["conditions"]
        progress.check()
        saved = Checkpoint(
            found, options, content["policy"], own, progress, Conditions.parse(conditions)
        )
        for state in () if own else (saved.policy, saved.progress.chosen or saved.policy):
            learner(options).network(seed=0).load_state_dict(state)
            if not all(part.isfinite().all() for part in state.values()):
                raise ValueError("its weights are not finite")
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: the checkpoint is damaged: {cause}") from None
    return saved


def _migrate(content: dict[str, Any]) -> None:
    progress = content["progress"]
    if content["version"] < 2:
        progress["updates"], progress["learner"] = progress["flips"], progress.pop("returns")
    if content["version"] < 3:
        content["own_network"], extra = False, progress.pop("learner")
        counts = "steps", "flips", "updates", "policy_calls"
        progress["work"] = {name: progress.pop(name) for name in counts}
        progress["score"] = float(extra.pop("score", np.inf))
        # RLNMC kept its chosen matrices as [inputs, outputs].
        chosen = [name for name in extra if name.startswith("chosen.")]
        progress["chosen"] = {name.removeprefix("chosen."): extra.pop(name).t() for name in chosen}
        progress["returns"] = extra
    if content["version"] < 4:
        content["conditions"] = None


def _content(path: Path) -> dict[str, Any]:
    file = io.BytesIO(files.read_bytes(path))
    try:
        with zipfile.ZipFile(file) as archive:  # torch does not look at the checksums
            damaged = archive.testzip()
        if damaged is not None:
            raise InputError(f"{path}: the checkpoint is damaged: {damaged} fails its checksum")
        file.seek(0)
        content = torch.load(file, map_location="cpu", weights_only=True)
    except InputError:
        raise
    except pickle.UnpicklingError:
        cause = ": it holds something other than tensors and plain data"
    except Exception:  # torch raises a dozen types on damaged files
        cause = ": torch cannot read it"
    else:
        if isinstance(content, dict) and content.get("format") == FORMAT:
            return content
        cause = ""
    raise InputError(f"{path}: not a qubo-rl checkpoint{cause}")

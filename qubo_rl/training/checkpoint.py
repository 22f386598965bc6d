"""Checkpoints: plain containers and tensors under a format version. No Lightning is needed.

docs/training.md gives the layout. A change to it takes a new VERSION and a migration in `load`.
"""

import dataclasses
import pickle
import warnings
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from qubo_rl import files
from qubo_rl.errors import InputError
from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.training.options import RlaOptions
from qubo_rl.training.search import untrained_policy

FORMAT = "qubo-rl checkpoint"
VERSION = 1


@dataclasses.dataclass
class Progress:
    """What resuming needs beyond the policy."""

    iteration: int
    seconds: float
    steps: int
    flips: int
    policy_calls: int
    optimizer: dict[int, dict[str, Tensor]]
    returns: dict[str, Tensor]
    problem: str | None  # the fingerprint of the one instance, or None for many
    best_x: Tensor


@dataclasses.dataclass
class Checkpoint:
    path: Path
    options: RlaOptions
    policy: dict[str, Tensor]
    progress: Progress

    def save(self) -> None:
        content = {
            "format": FORMAT,
            "version": VERSION,
            "algorithm": "rla",
            "options": dataclasses.asdict(self.options),
            "policy": dict(self.policy),
            "progress": vars(self.progress),
        }
        with files.atomic(self.path) as file:
            torch.save(content, file)

    def options_for_inference(self) -> dict[str, Any]:
        """How training spread its own budget says nothing about how a solve should."""
        return dataclasses.asdict(self.options) | {"learn": False, "growth": RlaOptions.growth}

    def policy_for(self, options: RlaOptions) -> ActorCritic:
        """The trained policy, if these options give its weights the same meaning."""
        wanted = options.policy_shape()
        for name, trained in self.options.policy_shape().items():
            if wanted[name] != trained:
                raise InputError(
                    f"{self.path}: the policy was trained with {name} = {trained}, "
                    f"not {wanted[name]}"
                )
        policy = untrained_policy(options, seed=0)
        policy.load_state_dict(self.policy)
        return policy


def load(path: Path) -> Checkpoint:
    content = _unpickle(path)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path}: not a qubo-rl checkpoint")
    if content.get("version") != VERSION:
        raise InputError(
            f"{path}: the checkpoint has format version {content.get('version')}, "
            f"and this qubo-rl reads version {VERSION}; upgrade qubo-rl"
        )
    if content.get("algorithm") != "rla":
        raise InputError(f"{path}: the checkpoint is for {content.get('algorithm')}, not for rla")
    try:
        options, progress = RlaOptions.create(content["options"]), Progress(**content["progress"])
        saved = Checkpoint(path, options, content["policy"], progress)
        if not all(
            part.isfinite().all() for part in saved.policy_for(options).state_dict().values()
        ):
            raise ValueError("its weights are not finite")
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: the checkpoint is damaged: {cause}") from None
    return saved


def _unpickle(path: Path) -> object:
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    try:
        with file, warnings.catch_warnings(action="ignore"):
            return torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        cause = "it holds something other than tensors and plain data"
    except Exception:  # torch raises a dozen types on damaged files
        cause = "torch cannot read it"
    raise InputError(f"{path}: not a qubo-rl checkpoint: {cause}")

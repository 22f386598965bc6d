"""Checkpoints: plain containers and tensors under a format version. No Lightning is needed.

docs/training.md gives the layout. A change to it takes a new VERSION and a migration in `load`.
"""

import dataclasses
import io
import pickle
import warnings
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, ClassVar, TypeVar

import numpy as np
import torch
from torch import Tensor

from qubo_rl import files
from qubo_rl.errors import InputError
from qubo_rl.policies.mlp import ActorCritic
from qubo_rl.policies.thermostat import Thermostat
from qubo_rl.policies.weights import Weights, text_of, untrained
from qubo_rl.training.options import PpoOptions
from qubo_rl.training.rla.options import RlaOptions
from qubo_rl.training.rla.search import untrained_policy
from qubo_rl.training.rlnmc.options import RlnmcTraining
from qubo_rl.training.rlsa.options import RlsaTraining
from qubo_rl.training.rlsa.search import starting_policy

FORMAT = "qubo-rl checkpoint"
VERSION = 2


@dataclasses.dataclass
class Progress:
    """What resuming needs beyond the policy."""

    iteration: int
    seconds: float
    steps: int
    flips: int
    updates: int
    policy_calls: int
    optimizer: dict[int, dict[str, Tensor]]
    learner: dict[str, Tensor]  # the state that only one algorithm has
    problem: str | None  # the fingerprint of the one instance, or None for many
    best_x: Tensor


@dataclasses.dataclass
class Checkpoint(ABC):
    algorithm: ClassVar[str]
    options_type: ClassVar[type[PpoOptions]]

    path: Path
    options: PpoOptions
    policy: dict[str, Tensor]
    progress: Progress

    @abstractmethod
    def validate(self) -> None:
        """Raise where the weights do not fit the algorithm."""

    def as_json(self) -> str | None:
        """The policy in the form that runs without torch, where it has one."""
        return None

    def save(self) -> None:
        content = {
            "format": FORMAT,
            "version": VERSION,
            "algorithm": self.algorithm,
            "options": dataclasses.asdict(self.options),
            "policy": dict(self.policy),
            "progress": vars(self.progress),
        }
        with files.atomic(self.path) as file:
            torch.save(content, file)


@dataclasses.dataclass
class RlaCheckpoint(Checkpoint):
    algorithm, options_type = "rla", RlaOptions

    options: RlaOptions

    def validate(self) -> None:
        parts = self.policy_for(self.options).state_dict().values()
        if not all(part.isfinite().all() for part in parts):
            raise ValueError("its weights are not finite")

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


@dataclasses.dataclass
class RlnmcCheckpoint(Checkpoint):
    algorithm, options_type = "rlnmc", RlnmcTraining

    def validate(self) -> None:
        shapes = {name: part.shape for name, part in untrained(0).items()}
        for found in (self.latest_weights(), self.weights()):
            if {name: part.shape for name, part in found.items()} != shapes:
                raise ValueError("its weights are not those of the policy")
            if not all(np.isfinite(part).all() for part in found.values()):
                raise ValueError("its weights are not finite")

    def as_json(self) -> str:
        return text_of(self.weights())

    def latest_weights(self) -> Weights:
        return {name: part.float().numpy().T for name, part in self.policy.items()}

    def weights(self) -> Weights:
        """Those that did best in validation, or else the latest."""
        return chosen_weights(self.progress.learner) or self.latest_weights()


@dataclasses.dataclass
class RlsaCheckpoint(Checkpoint):
    algorithm, options_type = "rlsa", RlsaTraining

    def validate(self) -> None:
        self.thermostat()
        starting_policy(0).load_state_dict(self.policy)

    def as_json(self) -> str:
        return self.thermostat().text()

    def thermostat(self) -> Thermostat:
        return Thermostat({name: part.cpu().numpy() for name, part in self.policy.items()})


def chosen_weights(state: dict[str, Tensor]) -> Weights | None:
    parts = {name.removeprefix("chosen."): part.float().numpy() for name, part in state.items()}
    del parts["score"]
    return parts or None


Kind = TypeVar("Kind", bound=Checkpoint)


def algorithm_of(path: Path) -> str:
    return str(_content(path).get("algorithm"))


def _content(path: Path) -> dict[str, Any]:
    content = _unpickle(path)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path}: not a qubo-rl checkpoint")
    return content


def load(path: Path, kind: type[Kind]) -> Kind:
    content = _content(path)
    if content.get("version") not in (1, VERSION):
        raise InputError(
            f"{path}: the checkpoint has format version {content.get('version')}, "
            f"and this qubo-rl reads up to version {VERSION}; upgrade qubo-rl"
        )
    if (found := content.get("algorithm")) != kind.algorithm:
        raise InputError(f"{path}: the checkpoint is for {found}, not for {kind.algorithm}")
    try:
        progress = content["progress"]
        if content["version"] == 1:
            progress["updates"], progress["learner"] = progress["flips"], progress.pop("returns")
        options = kind.options_type.create(content["options"])
        saved = kind(path, options, content["policy"], Progress(**progress))
        saved.validate()
    except (AttributeError, KeyError, RuntimeError, TypeError, ValueError) as error:
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: the checkpoint is damaged: {cause}") from None
    return saved


def _unpickle(path: Path) -> object:
    file = io.BytesIO(files.read_bytes(path))
    try:
        with warnings.catch_warnings(action="ignore"):
            return torch.load(file, map_location="cpu", weights_only=True)
    except pickle.UnpicklingError:
        cause = "it holds something other than tensors and plain data"
    except Exception:  # torch raises a dozen types on damaged files
        cause = "torch cannot read it"
    raise InputError(f"{path}: not a qubo-rl checkpoint: {cause}")

"""Stored weights, from a checkpoint or a JSON file. Only a checkpoint imports torch."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from qubo_rl.errors import InputError
from qubo_rl.learning.policies.actor import Weights
from qubo_rl.learning.policies.conditions import Conditions
from qubo_rl.learning.policies.learner import Learner
from qubo_rl.learning.policies.weights_file import refusing
from qubo_rl.system import files


class Stored(NamedTuple):
    path: Path
    weights: Weights
    options: Any = None  # of the training run, where the file has them
    own_network: bool = False
    conditions: Conditions | None = None


def text_in(path: Path) -> str | None:
    """That of a JSON file, which is told by its name or its content, in any of JSON's encodings."""
    data = files.read_bytes(path)
    text = data.decode(json.detect_encoding(data), "replace")  # only to tell what it is
    return text if text.lstrip().startswith("{") or path.suffix.lower() == ".json" else None


def read(path: Path, learner: type[Learner]) -> Stored:
    if learner.json is not None and text_in(path) is not None:
        weights = learner.json.read(path)
        with refusing(path, f"a policy for {learner.name}"):
            conditions = Conditions.parse(json.loads(files.read_bytes(path)).get("conditions"))
        return Stored(path, weights, conditions=conditions)
    from qubo_rl.learning.policies import checkpoint

    saved = checkpoint.load(path, learner)
    return Stored(path, saved.weights(), saved.options, saved.own_network, saved.conditions)


def model_of(stored: Stored, learner: Learner, network: Any = None) -> Any:
    """What an Agent runs: the weights, or the user's network with them loaded."""
    if network is None:
        if stored.own_network:
            raise InputError(
                f"{stored.path}: it holds the weights of your own network, and never its code; "
                "pass the module again as network"
            )
        learner.adopt(stored.weights, stored.options, stored.path)
        return stored.weights
    import torch

    learner.adopt({}, stored.options, stored.path)
    try:
        network.load_state_dict({key: torch.tensor(each) for key, each in stored.weights.items()})
    except RuntimeError as error:
        cause = " ".join(str(error).split())[:300]
        raise InputError(f"{stored.path}: its weights do not fit the network: {cause}") from None
    return network

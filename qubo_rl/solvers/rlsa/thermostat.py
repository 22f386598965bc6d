"""An RLSA policy in NumPy, and its JSON file. It is the actor of `mlp.ActorCritic`."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from qubo_rl import files
from qubo_rl.episodes.anneal import FEATURES
from qubo_rl.errors import InputError
from qubo_rl.policies.actor import Actor, Weights
from qubo_rl.problems.arrays import Array

FORMAT, VERSION = "qubo-rl rlsa policy", 1
HIDDEN = 32, 32
_SHAPES = {
    "trunk.0": (HIDDEN[0], len(FEATURES)),
    "trunk.1": HIDDEN[::-1],
    "actor": (1, HIDDEN[1]),
    "critic": (1, HIDDEN[1]),
}
_PARTS = [(layer, part) for layer in _SHAPES for part in ("weight", "bias")]


class Thermostat(Actor):
    def __init__(self, weights: Weights) -> None:
        self.load(weights)

    def load(self, weights: Weights) -> None:
        self._weights = weights

    def evaluate(self, observations: Array, fresh: Array) -> tuple[Array, Array]:
        def linear(layer: str, inputs: Array) -> Any:
            return inputs @ self._weights[f"{layer}.weight"].T + self._weights[f"{layer}.bias"]

        # Pooled rows must give the very same action, and a matrix product may round them apart.
        pooled = (observations == observations[0]).all()
        features = observations[: 1 if pooled else None].astype(np.float64)
        features = np.tanh(linear("trunk.1", np.tanh(linear("trunk.0", features))))
        copies = len(observations) // len(features)
        outputs, values = (linear(head, features).repeat(copies, 0) for head in ("actor", "critic"))
        return outputs, values[:, 0]


def text_of(weights: Weights) -> str:
    """With the shortest digits that give the same float32. The critic is kept for fine-tuning."""
    names = [".".join(each) for each in _PARTS]
    lists = {name: weights[name].astype(str).astype(float).tolist() for name in names}
    return json.dumps({"format": FORMAT, "version": VERSION, "weights": lists}) + "\n"


def _checked(given: dict[str, Array]) -> Weights:
    weights = {}
    for layer, part in _PARTS:
        name, wanted = f"{layer}.{part}", _SHAPES[layer][: 1 if part == "bias" else 2]
        with np.errstate(over="ignore"):
            weights[name] = values = np.array(given[name], dtype=np.float32)
        if values.shape != wanted or not np.isfinite(values).all():
            raise ValueError(f"{name} must be finite numbers of shape {wanted}")
    return weights


def read(path: Path) -> Weights:
    data = files.read_bytes(path)
    try:
        content = json.loads(data)
        if content["format"] != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        if content["version"] != VERSION:
            raise ValueError(f"it has version {content['version']}; upgrade qubo-rl")
        return _checked(content["weights"])
    except KeyError as error:
        raise InputError(f"{path}: not an RLSA policy: it has no {error}") from None
    except (OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not an RLSA policy: {error}") from None

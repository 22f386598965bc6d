"""An RLSA policy in NumPy, and its JSON file. It is the actor of `mlp.ActorCritic`."""

import json
from pathlib import Path

import numpy as np

from qubo_rl import files
from qubo_rl.engines.annealer import FEATURES
from qubo_rl.errors import InputError
from qubo_rl.problems.arrays import Array

FORMAT, VERSION = "qubo-rl rlsa policy", 1
SHIPPED = Path(__file__).with_name("rlsa.json")
HIDDEN = 32, 32
_SHAPES = {
    "trunk.0": (HIDDEN[0], len(FEATURES)),
    "trunk.1": HIDDEN[::-1],
    "actor": (1, HIDDEN[1]),
    "critic": (1, HIDDEN[1]),
}


class Thermostat:
    """`weights` are named as torch names them. The critic's are kept for fine-tuning."""

    def __init__(self, weights: dict[str, Array]) -> None:
        self.weights = {}
        for layer, shape in _SHAPES.items():
            for name, wanted in ((f"{layer}.weight", shape), (f"{layer}.bias", shape[:1])):
                with np.errstate(over="ignore"):
                    self.weights[name] = values = np.array(weights[name], dtype=np.float32)
                if values.shape != wanted or not np.isfinite(values).all():
                    raise ValueError(f"{name} must be finite numbers of shape {wanted}")

    def act(self, observation: Array) -> float:
        values = observation.astype(np.float64)
        for layer in ("trunk.0", "trunk.1", "actor"):
            values = self.weights[f"{layer}.weight"] @ values + self.weights[f"{layer}.bias"]
            values = np.tanh(values / 2 if layer == "actor" else values)
        return float(values[0] + 1) / 2  # the sigmoid, written so that nothing overflows

    def text(self) -> str:
        # The shortest digits that give the same float32.
        lists = {
            name: each.astype(str).astype(float).tolist() for name, each in self.weights.items()
        }
        return json.dumps({"format": FORMAT, "version": VERSION, "weights": lists}) + "\n"


def is_thermostat(path: Path) -> bool:
    data = files.read_bytes(path)
    return FORMAT in data.decode(json.detect_encoding(data), errors="ignore")


def read(path: Path) -> Thermostat:
    data = files.read_bytes(path)
    try:
        content = json.loads(data)
        if content["format"] != FORMAT:
            raise ValueError(f"its format is not {FORMAT!r}")
        if content["version"] != VERSION:
            raise ValueError(f"it has version {content['version']}; upgrade qubo-rl")
        return Thermostat(content["weights"])
    except KeyError as error:
        raise InputError(f"{path}: not an RLSA policy: it has no {error}") from None
    except (OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{path}: not an RLSA policy: {error}") from None

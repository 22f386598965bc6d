"""A small network's weights as JSON, under torch's names. Reading them imports no torch."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from qubo_rl import files
from qubo_rl.errors import InputError
from qubo_rl.policies.actor import Weights

VERSION = 1


class WeightsFile(NamedTuple):
    learner: str
    shapes: Mapping[str, tuple[int, ...]]

    @property
    def format(self) -> str:
        return f"qubo-rl {self.learner} policy"

    def text_of(self, weights: Weights) -> str:
        """With the shortest digits that give the same float32."""
        lists = {name: weights[name].astype(str).astype(float).tolist() for name in self.shapes}
        return json.dumps({"format": self.format, "version": VERSION, "weights": lists}) + "\n"

    def read(self, path: Path) -> Weights:
        data, weights = files.read_bytes(path), {}
        try:
            content = json.loads(data)
            if content["format"] != self.format:
                raise ValueError(f"its format is not {self.format!r}")
            if content["version"] != VERSION:
                raise ValueError(
                    f"it has version {content['version']!r}, not {VERSION}; upgrade qubo-rl"
                )
            for name, shape in self.shapes.items():
                with np.errstate(over="ignore"):
                    weights[name] = values = np.array(content["weights"][name], dtype=np.float32)
                if values.shape != shape or not np.isfinite(values).all():
                    raise ValueError(f"{name} must be finite numbers of shape {shape}")
        except (KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{path}: not an {self.learner.upper()} policy: {cause}") from None
        return weights

"""A small network's weights as JSON, under torch's names. Reading them imports no torch."""

import contextlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.learning.policies.actor import Weights
from qubo_rl.system import files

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
        data = files.read_bytes(path)
        with refusing(path, f"a policy for {self.learner}"):
            return self.parse(json.loads(data))

    def parse(self, content: Any) -> Weights:
        require_format(content, self.format, VERSION)
        weights = {}
        for name, shape in self.shapes.items():
            with np.errstate(over="ignore"):
                weights[name] = values = np.array(content["weights"][name], dtype=np.float32)
            if values.shape != shape or not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite numbers of shape {shape}")
        return weights


def require_format(content: Any, name: str, version: int) -> None:
    if content["format"] != name:
        raise ValueError(f"its format is not {name!r}")
    if content["version"] != version:
        raise ValueError(f"it has version {content['version']!r}, not {version}; upgrade qubo-rl")


@contextlib.contextmanager
def refusing(path: Path, what: str) -> Iterator[None]:
    """Around the reading of JSON, whose parts may be missing or of any type."""
    try:
        yield
    except (KeyError, OverflowError, RecursionError, TypeError, ValueError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path}: not {what}: {cause}") from None

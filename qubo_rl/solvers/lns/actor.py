"""The network of network.py in NumPy, so that a solve needs no torch."""

from typing import Any

import numpy as np
from scipy.special import expit

from qubo_rl.learning.episodes.lns import OVERALL, STATE, LnsEpisodes
from qubo_rl.learning.episodes.lns.evidence import ROWS, VARIABLES
from qubo_rl.learning.episodes.lns.sketch import averages
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.problems import Array, arrays

WIDTH = 16
NEAR = 1.0  # the weight of that feature, before any training
SIGNALS = 4  # of each variable, that the step's layer weighs: its odds, `near`, `age` and `differs`
# The outputs and the inputs of each layer.
LAYERS = {
    "variable": (WIDTH, len(VARIABLES)),
    "row": (WIDTH, len(ROWS) + 2 * WIDTH),
    "joined": (WIDTH, 3 * WIDTH),
    "chance": (1, WIDTH + len(VARIABLES)),
    "step": (2 * SIGNALS, len(OVERALL)),
}
SHAPES = {
    f"{name}.{part}": shape[: 2 if part == "weight" else 1]
    for name, shape in LAYERS.items()
    for part in ("weight", "bias")
}
_SIDE, _LOOSE = STATE.index("side"), STATE.index("loose")


def wrong(logits: Any, state: Any) -> Any:
    """The log-odds that each value is wrong, from those that it should be away from its start."""
    return arrays.library_of(state).maximum(logits * state[..., _SIDE], state[..., _LOOSE])


def signals(odds: Any, state: Any) -> Any:
    return arrays.library_of(state).dstack([odds, state[..., 2:]])


def chances(layer: Any, variables: Any, rows: Any, to_rows: Any, to_variables: Any) -> Any:
    """Those log-odds, after a message to the rows and one back. In NumPy or in torch.

    Each of the last two arguments gives a signed mean and a plain one.
    """
    joined = arrays.library_of(variables).hstack
    own = layer("variable", variables).clip(0)
    of_rows = layer("row", joined([rows, *to_rows(own)])).clip(0)
    hidden = layer("joined", joined([own, *to_variables(of_rows)])).clip(0)
    return variables[:, 0] + layer("chance", joined([hidden, variables]))[:, 0]


def scores(layer: Any, logits: Any, observations: Any) -> Any:
    """The run's progress weighs a few signals, in one way for a guess and in another after it."""
    state, overall = observations["state"], observations["overall"]
    odds = wrong(logits, state)
    both, is_feasible = layer("step", overall), overall[:, 1:2]
    weights = both[:, :SIGNALS] * is_feasible + both[:, SIGNALS:] * (1 - is_feasible)
    return odds + NEAR * state[..., 2] + (signals(odds, state) * weights[:, None]).sum(-1)


class LnsActor(Actor):
    """The messages carry only what never changes, so they are passed once."""

    def __init__(self, weights: Weights, env: LnsEpisodes) -> None:
        self._env, env.foretell = env, lambda: expit(self._logits())
        self.load(weights)

    def load(self, weights: Weights) -> None:
        self._weights, self._kept = weights, None

    def _layer(self, name: str, inputs: Array) -> Any:
        return inputs @ self._weights[f"{name}.weight"].T + self._weights[f"{name}.bias"]

    def _logits(self) -> Any:
        if self._kept is None:
            means, evidence = map(_both, averages(self._env.sketch.rows)), self._env.evidence
            self._kept = chances(self._layer, evidence.variables, evidence.rows, *means)
        return self._kept

    def evaluate(self, observations: Any, fresh: Array) -> tuple[Array, Array]:
        return scores(self._layer, self._logits(), observations), np.zeros(len(fresh), np.float32)


def _both(matrix: Any) -> Any:
    return lambda values: (matrix @ values, abs(matrix) @ values)

"""The packaged RLNMC network, `focus`, without torch: its weights, and its pass.

A variable's logit is linear in five FEATURES. Their coefficients are linear in the CONTEXT, so a
call costs a few sweeps, and what is learned on small formulas goes on smoothly to larger ones.
focus_network.py defines it in torch. This pass serves rollouts, and focus_lanes.py solves.
"""

from typing import Any

import numpy as np

from qubo_rl.engines.jit import kernel
from qubo_rl.engines.violations import Violations
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.problems import Array, FactorGraph

FEATURES = "one", "violated", "free", "stiffness", "degree"
CONTEXT = "one", "size", "cycle", "temperature", "degree spread"
# A jump with one cycle keeps whatever comes of it, and one with several keeps the best. They want
# unlike backbones, so the context has two halves, of which the other kind's is zero.
WIDTH = 2 * len(CONTEXT)
SHAPES = {
    "coefficients.weight": (len(FEATURES), WIDTH),
    "critic.weight": (1, WIDTH + 1),  # it also sees the best energy
}
VIOLATED = 3.0  # such variables are few, so their logit has further to go than the others'
# Where more than this share is in a violated factor, as in any cut, the mark fades: it says little.
RARE = 0.2
FREE = 0.25  # a field below this costs nothing to flip
HALF_STIFF = 2.0  # the field at which stiffness, which runs from -1 to 1, is 0
# log(size), log(cycle), the temperature and the deviation of log(degree) become
# (value - centre) / unit, which is about ±1 in training, and stay within ±MOST_CONTEXT.
CENTRES, UNITS, MOST_CONTEXT = (6.2, 4.4, 0.18, 0.3), (0.8, 1.0, 0.05, 0.2), 2.0
# Training starts from rules: the logits of any variable, and of one in a violated factor. From no
# lean towards those it first lowers every logit, and theirs sink too far to recover.
_FIRST_LOGITS = {0: (-4, 0), len(CONTEXT): (-7, 2)}  # for several cycles, and for one


def untrained() -> Weights:
    weights = {name: np.zeros(shape, dtype=np.float32) for name, shape in SHAPES.items()}
    for half, (usual, violated) in _FIRST_LOGITS.items():
        weights["coefficients.weight"][:2, half] = usual, (violated - usual) / VIOLATED
    return weights


class Instance:
    """The features and the context of one problem."""

    def __init__(self, graph: FactorGraph) -> None:
        self._violations = Violations(graph)
        degrees = np.log1p(np.bincount(graph.factors.values, minlength=graph.size))
        self.degrees = (degrees - degrees.sum() / max(graph.size, 1)).astype(np.float32)
        self._fixed = np.log(max(graph.size, 1)), self.degrees.std() if graph.size else 0
        shapes = {"variables": (0, graph.size, 2), "factors": (0, len(graph.weights))}
        nothing = {name: np.zeros(shape) for name, shape in shapes.items()}
        self.logits(np.zeros((0, len(FEATURES))), nothing)  # compile off any clock

    def context(self, cycles: Array, heat: Array) -> Array:
        """[replicas, WIDTH], from the observation `cycles` and the temperatures."""
        table = np.ones((len(heat), len(CONTEXT)))
        table[:, [1, 4]], table[:, 2], table[:, 3] = self._fixed, np.log(cycles[:, 1]), heat
        table[:, 1:] = ((table[:, 1:] - CENTRES) / UNITS).clip(-MOST_CONTEXT, MOST_CONTEXT)
        return np.hstack([table * (cycles[:, :1] > 1), table * (cycles[:, :1] == 1)])

    def logits(self, coefficients: Array, observations: dict[str, Array]) -> Array:
        """For [replicas, FEATURES] coefficients."""
        marked = self._violations.variables(observations["factors"])
        variables = np.ascontiguousarray(observations["variables"], dtype=np.float32)
        if variables.shape != (*marked.shape, 2):
            raise ValueError(f"observations of shape {variables.shape} are of another instance")
        out = np.empty(marked.shape, dtype=np.float32)
        _logits(coefficients.astype(np.float32), variables, marked, self.degrees, out)
        return out


class FocusActor(Actor):
    def __init__(self, weights: Weights, graph: FactorGraph) -> None:
        self._instance = Instance(graph)
        self.load(weights)

    def load(self, weights: Weights) -> None:
        self._weights = weights

    def evaluate(self, observations: dict[str, Any], fresh: Array) -> tuple[Array, Array]:
        heat, energy = observations["overall"].T
        context = self._instance.context(observations["cycles"], heat)
        coefficients = context @ self._weights["coefficients.weight"].T
        values = np.column_stack([context, energy]) @ self._weights["critic.weight"][0]
        return self._instance.logits(coefficients, observations), values


@kernel
def _logits(
    coefficients: Array, variables: Array, marked: Array, degrees: Array, out: Array
) -> None:
    size, half = len(degrees), np.float32(HALF_STIFF)
    for replica in range(len(out)):
        one, violated, free, stiffness, degree = coefficients[replica]
        own, marks, row = variables[replica].reshape(-1), marked[replica], out[replica]
        count = 0
        for at in range(size):
            count += marks[at]
        violated = np.float32(violated * VIOLATED * min(1.0, RARE * size / max(count, 1)))
        for at in range(size):
            field = own[2 * at + 1]
            logit = one + degree * degrees[at] + stiffness * (field - half) / (field + half)
            row[at] = logit + violated * np.float32(marks[at]) + free * np.float32(field < FREE)

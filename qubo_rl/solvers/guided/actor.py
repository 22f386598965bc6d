"""The guide's network in Numba, and its weights. network.py is the original."""

import numpy as np

from qubo_rl.engines.jit import inline, kernel
from qubo_rl.learning.episodes.statistics import FIXED, OVERALL, VARIABLES, Couplings
from qubo_rl.learning.policies.actor import Actor, Weights
from qubo_rl.problems import Array

MESSAGE, HIDDEN, CONTEXT, OUTPUTS = 8, 32, 48, 3
LINEAR_GAIN = 0.3  # so that a step of the optimiser moves both parts of a rule alike
_INPUTS, _BATCH = len(VARIABLES), 256
LAYERS = {  # outputs and inputs
    "message": (MESSAGE, 2 * FIXED),
    "graph": (HIDDEN, FIXED + MESSAGE),
    "own": (HIDDEN, len(VARIABLES)),
    "overall": (HIDDEN, len(OVERALL)),
    "rule": (OUTPUTS, HIDDEN),
    # What the whole run looks like also sets a linear rule: a slope for each input, and a constant.
    "context": (CONTEXT, len(OVERALL)),
    "linear": ((_INPUTS + 1) * OUTPUTS, CONTEXT),
}
SHAPES = {f"{name}.weight": shape for name, shape in LAYERS.items()}
SHAPES |= {f"{name}.bias": shape[:1] for name, shape in LAYERS.items()}  # type: ignore[misc]


class GuideActor(Actor):
    """Messages carry only what never changes, so they are passed once for each instance."""

    def __init__(self, weights: Weights, couplings: Couplings) -> None:
        self._couplings = couplings
        self.load(weights)
        nothing = self._linear("graph", np.zeros((0, FIXED + MESSAGE)))  # to compile
        self._rules(np.zeros((0, len(VARIABLES)), np.float32), np.zeros(len(OVERALL)), nothing)

    def load(self, weights: Weights) -> None:
        self._layers = {
            name: (weights[f"{name}.weight"].T.copy(), weights[f"{name}.bias"].copy())
            for name in LAYERS
        }
        self._from_graph: Array | None = None  # made at the first call, on the search's clock

    def _linear(self, layer: str, inputs: Array) -> Array:
        """Not by BLAS, whose threads would take longer to wake than this takes."""
        return _linear(np.ascontiguousarray(inputs, dtype=np.float32), *self._layers[layer])

    def _rules(self, variables: Array, overall: Array, from_graph: Array) -> Array:
        (own, bias), (rule, last) = self._layers["own"], self._layers["rule"]
        bias = bias + self._linear("overall", overall[None])[0]
        context = np.tanh(self._linear("context", overall[None]))
        linear = self._linear("linear", context).reshape(-1, OUTPUTS) * np.float32(LINEAR_GAIN)
        return _head(variables, from_graph, own, bias, rule.T.copy(), linear, last + linear[-1])

    def evaluate(self, observations: dict[str, Array], fresh: Array) -> tuple[Array, Array]:
        couplings, actions = self._couplings, []
        if self._from_graph is None:
            near = couplings.around(couplings.fixed)
            messages = np.tanh(self._linear("message", np.hstack([couplings.fixed, near])))
            self._from_graph = self._linear("graph", np.hstack([near, couplings.around(messages)]))
        for each in zip(observations["variables"], observations["overall"], strict=True):
            heat, shift, power = self._rules(*each, self._from_graph)
            actions.append(np.concatenate([heat, shift, power.mean(keepdims=True)]))
        return np.stack(actions), np.zeros(len(actions), dtype=np.float32)


@kernel
def _linear(inputs: Array, weight: Array, bias: Array) -> Array:
    outputs = np.empty((len(inputs), len(bias)), np.float32)
    for row in range(len(inputs)):
        own = outputs[row]
        for unit in range(len(bias)):
            own[unit] = bias[unit]
        for at in range(len(weight)):
            value = inputs[row, at]
            for unit in range(len(bias)):
                own[unit] += value * weight[at, unit]
    return outputs


@inline
def _tanh(value: np.float32) -> np.float32:
    """Lambert's continued fraction, which is within 10⁻⁴ and needs no call."""
    f = np.float32
    x = min(max(value, f(-4.97)), f(4.97))
    s = x * x
    above = f(135135) + s * (f(17325) + s * (f(378) + s))
    return x * above / (f(135135) + s * (f(62370) + s * (f(3150) + s * f(28))))


@kernel
def _head(
    variables: Array,
    from_graph: Array,
    own: Array,
    bias: Array,
    rule: Array,
    slopes: Array,
    last_bias: Array,
) -> Array:
    """[output, variable]. A batch of variables is turned on its side, so that they fill vectors."""
    rules = np.empty((OUTPUTS, len(variables)), np.float32)
    inputs = np.zeros((_INPUTS, _BATCH), np.float32)
    hidden, sums = np.zeros(_BATCH, np.float32), np.empty((OUTPUTS, _BATCH), np.float32)
    for first in range(0, len(variables), _BATCH):
        count = min(_BATCH, len(variables) - first)
        for i in range(count):
            for at in range(_INPUTS):
                inputs[at, i] = variables[first + i, at]
        for output in range(OUTPUTS):
            sums[output] = last_bias[output]
            for at in range(_INPUTS):
                _add(sums[output], slopes[at, output], inputs[at])
        for unit in range(HIDDEN):
            for i in range(count):
                hidden[i] = bias[unit] + from_graph[first + i, unit]
            for at in range(_INPUTS):
                _add(hidden, own[at, unit], inputs[at])
            for i in range(len(hidden)):
                hidden[i] = _tanh(hidden[i])
            for output in range(OUTPUTS):
                _add(sums[output], rule[output, unit], hidden)
        rules[:, first : first + count] = sums[:, :count]
    return rules


@inline
def _add(total: Array, weight: np.float32, values: Array) -> None:
    for i in range(len(total)):
        total[i] += weight * values[i]

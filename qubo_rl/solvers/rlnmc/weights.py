"""The weights of an RLNMC policy, as arrays and in the JSON layout of the paper's authors.

There a matrix is [inputs, outputs], the transpose of torch's. Reading one imports no torch.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.learning.policies.actor import Weights
from qubo_rl.system import files

LOCAL, GLOBAL, HIDDEN = 16, 8, 8  # the widths of the two memories, and of the output's layer
_USUAL_INPUTS = np.array([0.5, 1.5])  # a bit, and a field

# Our name, which is that of the torch parameter; the path in the JSON; the shape there.
_LAYOUT = {
    "local.inputs.weight": ("gru_cell/dense_i/kernel", (2, 3 * LOCAL)),
    "local.inputs.bias": ("gru_cell/dense_i/bias", (3 * LOCAL,)),
    "local.memory.weight": ("gru_cell/dense_h/kernel", (LOCAL, 3 * LOCAL)),
    **{
        f"{name}.{ours}": (f"attention/{name}/{theirs}", shape)
        for name in ("query", "key", "value")
        for ours, theirs, shape in (
            ("weight", "kernel", (LOCAL, 1, LOCAL)),
            ("bias", "bias", (1, LOCAL)),
        )
    },
    "out.weight": ("attention/out/kernel", (1, LOCAL, LOCAL)),
    "out.bias": ("attention/out/bias", (LOCAL,)),
    "overall.inputs.weight": ("global_gru_cell/dense_i/kernel", (LOCAL + 2, 3 * GLOBAL)),
    "overall.inputs.bias": ("global_gru_cell/dense_i/bias", (3 * GLOBAL,)),
    "overall.memory.weight": ("global_gru_cell/dense_h/kernel", (GLOBAL, 3 * GLOBAL)),
    "hidden.weight": ("output/layers/0/kernel", (LOCAL + GLOBAL, HIDDEN)),
    "hidden.bias": ("output/layers/0/bias", (HIDDEN,)),
    "logit.weight": ("output/layers/2/kernel", (HIDDEN, 1)),
    "logit.bias": ("output/layers/2/bias", (1,)),
    "critic.weight": ("output_value/layers/0/kernel", (GLOBAL, 1)),
    "critic.bias": ("output_value/layers/0/bias", (1,)),
}


def _shape(name: str, stored: tuple[int, ...]) -> tuple[int, ...]:
    """Without the axis of the attention's one head."""
    return (-1,) if name.endswith("bias") else (-1, stored[-1])


def untrained(seed: int) -> Weights:
    """Random matrices, which give every variable a chance near a half.

    With those alone, attention averages a variable away among its neighbours, and training moves
    all logits together long before it tells them apart. So a variable starts out attending to its
    like, with centred inputs and with memories of many lengths.
    """
    rng, weights = np.random.default_rng(seed), {}
    for name, (_, stored) in _LAYOUT.items():
        values = rng.standard_normal(stored).reshape(_shape(name, stored))
        gain = 0 if name.endswith("bias") else 0.1 if name == "logit.weight" else 1
        weights[name] = (gain * values / len(values) ** 0.5).astype(np.float32)
    for name in ("query.weight", "key.weight"):
        weights[name] = 3 * np.eye(LOCAL, dtype=np.float32)
    weights["local.inputs.weight"][1] /= 2  # fields spread further than bits
    weights["local.inputs.bias"] -= _USUAL_INPUTS @ weights["local.inputs.weight"]
    weights["local.inputs.bias"][LOCAL : 2 * LOCAL] += np.linspace(-2, 2, LOCAL)
    return {name: part.T for name, part in weights.items()}


def read(path: Path) -> Weights:
    data = files.read_bytes(path)
    try:
        tree = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the weights are not valid JSON: {error}") from None
    weights = {}
    for name, (place, stored) in _LAYOUT.items():
        try:
            node = tree
            for key in place.split("/"):
                node = node[key]
            with np.errstate(over="ignore"):
                values = np.array(node, dtype=np.float32)
        except (KeyError, OverflowError, TypeError, ValueError):
            raise InputError(f"{path}: not an RLNMC policy: {place} is not an array") from None
        if values.shape != stored or not np.isfinite(values).all():
            raise InputError(f"{path}: {place} must be finite numbers of shape {stored}")
        weights[name] = values.reshape(_shape(name, stored)).T
    return weights


def text_of(weights: Weights) -> str:
    tree: dict[str, Any] = {}
    for name, (place, stored) in _LAYOUT.items():
        *branches, leaf = place.split("/")
        node = tree
        for key in branches:
            node = node.setdefault(key, {})
        # The shortest digits that give the same float32.
        node[leaf] = weights[name].T.astype(str).astype(np.float64).reshape(stored).tolist()
    return json.dumps(tree) + "\n"

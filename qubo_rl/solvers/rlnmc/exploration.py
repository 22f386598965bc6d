"""Exploration that an episode's outcome can speak about.

Independent Bernoulli draws differ between episodes in thousands of small ways that cancel. So
each episode also tilts its logits, say towards the stiffest variables, and keeps that tilt to its
end. Its twin starts from the same state with the opposite tilt, and the policy gradient points
along the better of the two. Tilts play no part in a solve.
"""

from functools import partial
from typing import Any

import numpy as np

from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.policies.learner import Exploration, twin_tilts
from qubo_rl.problems import as_graph
from qubo_rl.problems.arrays import library_of
from qubo_rl.solvers.rlnmc import focus

# Bands of the field. A tilt in proportion to the field would shut out the hubs, or always excite
# them, and both are ruinous.
_EDGES = np.array([0.25, 1.25, 2.75, 4.75], dtype=np.float32)
_BANDS = len(_EDGES) + 1


def by_features(env: Episodes, spread: float) -> Exploration:
    """A tilt for each feature of `focus`, where the violated factors are observed."""
    tilts = env.placed(twin_tilts(env, spread, len(focus.FEATURES)))
    if not env.on_device:
        return partial(focus.Instance(as_graph(env.problem.function)).logits, tilts)
    from qubo_rl.learning.policies.network import graph_on_device
    from qubo_rl.solvers.rlnmc.focus_network import Focus

    graph, network = graph_on_device(env), Focus()
    return lambda observations: (network.inputs(observations, graph)[0] @ tilts[..., None])[..., 0]


def by_bands(env: Episodes, spread: float) -> Exploration:
    """A tilt for each band of the field, for the bit, and for the time."""
    tilts, edges = env.placed(twin_tilts(env, spread, _BANDS + 2)), env.placed(_EDGES)
    replicas = env.placed(np.arange(env.num_envs)[:, None])

    def offsets(observations: dict[str, Any]) -> Any:
        variables, progress = observations["variables"], env.elapsed[0] / env.length
        bands = library_of(tilts).searchsorted(edges, 1 * variables[..., 1], side="right")
        bit, time = tilts[:, _BANDS, None], tilts[:, _BANDS + 1, None]
        return (
            tilts[replicas, bands]
            + bit * (variables[..., 0] - 0.5)
            + time * float(2 * progress - 1)
        )

    return offsets

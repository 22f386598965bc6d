"""Exploration that an episode's outcome can speak about.

Independent Bernoulli draws differ between episodes in thousands of small ways that cancel. So
each episode also tilts its logits, say towards the stiffest variables, and keeps that tilt to its
end. Its twin starts from the same state with the opposite tilt, and the policy gradient points
along the better of the two. Tilts play no part in a solve.
"""

import numpy as np

from qubo_rl.problems.arrays import Array

# Bands of the field. A tilt in proportion to the field would shut out the hubs, or always excite
# them, and both are ruinous.
_EDGES = np.array([0.25, 1.25, 2.75, 4.75], dtype=np.float32)
_BANDS = len(_EDGES) + 1


def draw_tilts(replicas: int, rng: np.random.Generator) -> Array:
    """Unit normal weights for each band, the bit and the time. Replicas 2k, 2k + 1 are twins."""
    tilts = rng.standard_normal((replicas // 2, 1, _BANDS + 2), dtype=np.float32)
    return np.concatenate([tilts, -tilts], axis=1).reshape(replicas, -1)


def offsets(tilts: Array, variables: Array, progress: float) -> Array:
    """What the tilts add to the logits, [replicas, variables]."""
    by_band = np.take_along_axis(tilts, np.digitize(variables[..., 1], _EDGES), axis=1)
    bit, time = tilts[:, _BANDS, None], tilts[:, _BANDS + 1, None]
    return np.asarray(by_band + bit * (variables[..., 0] - 0.5) + time * (2 * progress - 1))

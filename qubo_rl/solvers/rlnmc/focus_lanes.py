"""`focus` in a solve: from the engine's lanes straight to a backbone.

Building the observation and the logits would cost a short jump a third of its time, mostly by
pushing the formula out of the processor's cache.
"""

import numpy as np

from qubo_rl.engines import draws, simd
from qubo_rl.engines import vectors as v
from qubo_rl.engines.jit import kernel
from qubo_rl.engines.sweeps.lanes.packing import LANES, ROW, load_row, unpack
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.play import Policy
from qubo_rl.learning.policies.actor import Weights
from qubo_rl.problems import Array, as_graph
from qubo_rl.solvers.rlnmc.focus import FREE, HALF_STIFF, RARE, VIOLATED, Instance

_WIDTH = v.width(LANES)


class LaneFocus(Policy):
    """For a solver's episodes on `LaneSweeps`, where all replicas are at the same jump."""

    is_blind = True

    def __init__(self, weights: Weights) -> None:
        self._weights = weights["coefficients.weight"]

    def prepare(self, env: Episodes) -> None:
        self.env, self._instance = env, Instance(as_graph(env.problem.function))
        self._draw(np.zeros(len(self._weights)), np.random.default_rng(0))  # compile off the clock

    def __call__(self, _: None) -> Array:
        jumps = self.env.jumps
        heat = jumps.temperature(self.env.elapsed[:1] - 1) / jumps.scales.gap
        context = self._instance.context(
            np.array([[jumps.options.cycles, jumps.plan.cycle_sweeps]]), heat
        )
        return self._draw(self._weights @ context[0], self.env.rng)

    def _draw(self, coefficients: Array, rng: np.random.Generator) -> Array:
        engine, deltas = self.env.engine, self.env.engine.lane_deltas()
        marks = self.env.violations.packed_variables(engine.packed_bits()).reshape(len(deltas), -1)
        to_field, chosen = (
            engine.unit / (2 * self.env.jumps.scales.gap),
            np.empty(deltas.shape, "i1"),
        )
        chances = draws.raw(deltas.shape, np.int16, rng)
        inputs = deltas, to_field, marks, self._instance.degrees
        _backbone(coefficients.astype(np.float32), *inputs, chances, chosen)
        by_lane = chosen.view(bool).reshape(len(deltas), engine.size, LANES).transpose(0, 2, 1)
        return np.asarray(by_lane.reshape(len(deltas) * LANES, engine.size)[: engine.replicas])


@kernel
def _backbone(
    coefficients: Array,
    deltas: Array,
    to_field: float,
    marks: Array,
    degrees: Array,
    chances: Array,
    chosen: Array,
) -> None:
    """Arrays are [block, variable * lane], and `marks` is packed. `chances` are random words."""
    one, violated, free, stiffness, degree = coefficients
    size, none = len(degrees), v.no_lanes(_WIDTH)
    zero = v.spread(0, degrees, none)
    for block in range(len(deltas)):
        own, packed, drawn, out = deltas[block], marks[block], chances[block], chosen[block]
        count = zero
        for at in range(size):
            count = count - v.convert(unpack(load_row(packed, at * ROW)), zero)  # true is -1
        rarity = simd.minimum((zero + RARE * size) / simd.maximum(count, zero + 1), zero + 1)
        lean = rarity * (violated * VIOLATED)
        for at in range(size):
            field = simd.maximum(v.convert(v.load(own, at * LANES, none), zero), zero) * to_field
            logit = (field - HALF_STIFF) / (field + HALF_STIFF) * stiffness
            logit = logit + v.masked(field < FREE, zero + free) + (one + degree * degrees[at])
            logit = logit + v.masked(unpack(load_row(packed, at * ROW)), lean)
            uniform = v.convert(v.load(drawn, at * LANES, none), zero) + (draws.SPAN + 1) / 2
            simd.store(out, at * LANES, (uniform * (v.exp(zero - logit) + 1) < draws.SPAN) & 1)

"""The policies that do not learn."""

import math

import numpy as np

from qubo_rl.learning.episodes.lns import LnsEpisodes, Trail
from qubo_rl.learning.episodes.lns.parts import ExactParts
from qubo_rl.learning.episodes.play import Policy
from qubo_rl.models import Model
from qubo_rl.problems import Array
from qubo_rl.solvers.lns.actor import NEAR, wrong
from qubo_rl.solvers.lns.choosing import Likeliest
from qubo_rl.solvers.lns.covers import Covers
from qubo_rl.solvers.lns.neighbourhoods import Neighbourhoods


class Doubts(Policy):
    """Frees what the vote, or else the relaxation, doubts. The untrained network does the same."""

    is_rule = is_blind = True
    env: LnsEpisodes

    def __init__(self, noise: float) -> None:
        self._noise = noise

    def __call__(self, _: None) -> Array:
        env = self.env
        states = np.stack([env.state(each) for each in env.trails])
        scores = wrong(env.evidence.prior, states) + NEAR * states[..., 2]
        return Likeliest(env, self._noise).sample(scores, env.rng)


class Rules(Doubts):
    """Around a feasible state of a model that an exact solver takes, its own neighbourhoods."""

    _parts: Neighbourhoods | Covers | None = None

    @property
    def is_cutting_down(self) -> bool:
        return isinstance(self._parts, Neighbourhoods) and self._parts.is_too_large

    def __call__(self, _: None) -> Array:
        (trail,) = self.env.trails
        parts = self._around(trail) if trail.cost < math.inf else None
        return super().__call__(None) if parts is None else parts.free(trail.x)[None]

    def _around(self, trail: Trail) -> Neighbourhoods | Covers | None:
        env = self.env
        model, relaxation = env.subject, env.engine.relaxation
        if self._parts is not None:
            self._parts.learn(trail.used, trail.has_gained)
        elif isinstance(model, Model) and relaxation is not None:
            size = model.num_variables
            self._parts = Neighbourhoods(
                model, relaxation.x[:size], relaxation.reduced[:size], env.rng
            )
        elif (
            isinstance(model, Model) and isinstance(env.engine, ExactParts) and not model.is_linear
        ):
            self._parts = Covers(model, env.rng)
        return self._parts

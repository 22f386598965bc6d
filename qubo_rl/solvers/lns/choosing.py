"""From a score for each variable to a part of the size that a solver can finish."""

import math
from typing import Any

import numpy as np

from qubo_rl.learning.episodes.lns import LnsEpisodes
from qubo_rl.learning.policies.distributions import Bernoulli
from qubo_rl.problems import Array

_HALVINGS = 24


class Likeliest(Bernoulli):
    """The outputs are the log-odds that each variable has the wrong value.

    So many of the highest are freed, after Gumbel's noise. Around a guess there is next to none.
    """

    metric = "policy/free"

    def __init__(self, env: LnsEpisodes, noise: float) -> None:
        self._env, self._noise = env, noise

    def sample(self, outputs: Any, rng: np.random.Generator) -> Array:
        trails, choices = self._env.trails, np.flatnonzero(self._env.sketch.is_choice)
        free = np.zeros(outputs.shape, dtype=bool)
        for at, own in enumerate(outputs):
            trail = trails[at % len(trails)]
            noise = self._noise if trail.cost < math.inf else 0.01
            scores = own[choices] + noise * rng.gumbel(size=len(choices))
            free[at, choices[np.argsort(-scores)[: trail.count]]] = True
        return free

    def log_probs(self, outputs: Any, raw: Any, network: Any, observations: Any) -> tuple[Any, Any]:
        """As if each were drawn alone, with its odds shifted so that as many are expected."""
        is_choice = raw.new_tensor(self._env.sketch.is_choice)
        logits, raw = outputs[..., is_choice] / self._noise, raw[..., is_choice]
        fixed, count = logits.detach(), raw.sum(dim=-1, keepdim=True)
        shift, step = fixed.mean(dim=-1, keepdim=True), fixed.abs().sum(-1, True).clamp(10, 1000)
        for _ in range(_HALVINGS):
            shift = shift + step * ((fixed - shift).sigmoid().sum(-1, True) - count).sign()
            step = step / 2
        return super().log_probs(logits - shift, raw, network, observations)

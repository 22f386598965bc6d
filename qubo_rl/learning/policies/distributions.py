"""How a network's outputs become actions, and how likely those were. The kind of action decides.

A *raw* action is a sample before it is squashed. Only training calls `log_probs`, with tensors.
"""

import math
from typing import Any

import numpy as np

from qubo_rl.engines import draws
from qubo_rl.problems import arrays

_LOG_SQRT_2PI = 0.5 * math.log(2 * math.pi)


class Gaussian:
    """`log_std` serves a network that has none. A sigmoid squashes a sample, unless it `clips`."""

    metric = "policy/mean_action"

    def __init__(self, log_std: float = 0.0, clips: bool = False) -> None:
        self._log_std, self._clips = log_std, clips

    def deviation(self, network: Any, on_device: bool) -> Any:
        """The unit of a learner's exploration."""
        log_std = getattr(network, "log_std", None)
        if log_std is None:
            return math.exp(self._log_std)
        return log_std.detach().exp() if on_device else log_std.detach().exp().cpu().numpy()

    def sample(self, outputs: Any, rng: np.random.Generator) -> Any:
        """Its noise is the learner's exploration, which has been added already."""
        return outputs

    def actions(self, raw: Any) -> Any:
        if self._clips:
            return raw.clip(0, 1)
        return (arrays.library_of(raw).tanh(raw / 2) + 1) / 2  # a sigmoid that cannot overflow

    def mean_action(self, raw: Any) -> Any:
        return self.actions(raw)[..., 0].mean()

    def log_probs(self, outputs: Any, raw: Any, network: Any, observations: Any) -> tuple[Any, Any]:
        """And the entropies, of each part of the actions."""
        log_std = getattr(network, "log_std", outputs.new_tensor(self._log_std))
        squares, scale = ((raw - outputs) / log_std.exp()).square(), log_std + _LOG_SQRT_2PI
        return -(0.5 * squares + scale), (scale + 0.5).expand_as(outputs)


class Bernoulli:
    """The outputs are logits."""

    metric = "policy/backbone"

    def deviation(self, network: Any, on_device: bool) -> float:
        return 1.0

    def sample(self, outputs: Any, rng: np.random.Generator) -> Any:
        """u < sigmoid(logit), in place, as a cheap policy spends most time here."""
        if not isinstance(outputs, np.ndarray):
            from qubo_rl.engines.tensors import seeded

            generator = seeded(outputs.device, int(rng.integers(2**63)))
            return outputs.sigmoid().bernoulli(generator=generator).bool()
        with np.errstate(over="ignore"):
            odds_against = np.exp(-outputs)
            odds_against += 1
            odds_against *= draws.uniform(outputs.shape, rng)
        return np.asarray(odds_against < draws.SPAN)

    def actions(self, raw: Any) -> Any:
        return raw

    def mean_action(self, raw: Any) -> Any:
        return (1.0 * raw).mean()

    def log_probs(self, outputs: Any, raw: Any, network: Any, observations: Any) -> tuple[Any, Any]:
        from torch.nn.functional import binary_cross_entropy_with_logits as surprise

        entropy = surprise(outputs, outputs.sigmoid(), reduction="none")
        return -surprise(outputs, raw.to(outputs), reduction="none"), entropy

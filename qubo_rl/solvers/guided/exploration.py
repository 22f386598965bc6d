"""Exploration that an episode's outcome can speak about.

Noise that differs from variable to variable averages out, and teaches nothing. So an episode moves
all its actions along a few smooth functions of its observations, the *basis*, and its twin moves
the other way. Its noise is a coefficient for each function, and PPO's ratio is that of those.
"""

from typing import Any

import numpy as np

from qubo_rl.learning.policies.distributions import Gaussian
from qubo_rl.problems import Array, arrays

# Functions of one observation, and of several, beside 1 and the progress.
_SINGLES, _MIXTURES = 3, 2
_FUNCTIONS = 2 + _SINGLES + _MIXTURES
_RIDGE = 0.02  # keeps the coefficients of nearly dependent functions small
_POWER_NOISE = 1.5  # times that of the other two, as the power's range is the narrowest


class Smooth(Gaussian):
    """Each rollout draws its own basis."""

    def __init__(self, deviation: float) -> None:
        super().__init__()
        self._deviation = deviation

    def deviation(self, network: Any, on_device: bool) -> float:
        return self._deviation

    def actions(self, raw: Any) -> Any:
        """In a line. Under a sigmoid, a policy learns to saturate, where noise costs it nothing."""
        return (0.5 + raw / 4).clip(0, 1)

    def begin(self, episodes: int, rng: np.random.Generator) -> None:
        self._rng = rng
        self._mixing: Array | None = None
        half = rng.standard_normal((-(-episodes // 2), 1, _FUNCTIONS, 3), dtype=np.float32)
        self._noise = np.concatenate([half, -half], axis=1).reshape(-1, _FUNCTIONS, 3)[:episodes]

    def noise(self, observations: dict[str, Array]) -> Array:
        if self._mixing is None:
            inputs = observations["variables"].shape[-1]
            singles = np.eye(inputs + 1, inputs)[:, self._rng.permutation(inputs)[:_SINGLES]]
            mixtures = self._rng.normal(0, 0.6, (inputs + 1, _MIXTURES))  # the last is the progress
            self._mixing = np.hstack([singles, mixtures]).astype(np.float32)
        basis = self._basis(observations, self._mixing)
        heat, shift = np.moveaxis(basis @ self._noise[..., :2], -1, 0)
        power = _POWER_NOISE * basis[:, :1, :2] @ self._noise[:, :2, 2:]
        return np.concatenate([heat, shift, power[..., 0]], axis=1)

    @staticmethod
    def _basis(observations: dict[str, Any], mixing: Any) -> Any:
        """[..., variable, function], in NumPy or torch. All but the first two have a mean of 0."""
        variables, library = observations["variables"], arrays.library_of(mixing)
        ones = library.ones_like(variables[..., :1])
        progress = ones * observations["overall"][..., None, :1]
        smooth = 2 * library.tanh((variables @ mixing[:-1] + progress * mixing[-1]) / 2)
        return library.concatenate([ones, progress, smooth - smooth.mean(-2)[..., None, :]], -1)

    def log_probs(self, outputs: Any, raw: Any, network: Any, observations: Any) -> tuple[Any, Any]:
        """Of whole episodes, given as [stage, episode, ...], and repeated at each stage.

        The true entropy is fixed. What stands in for it is highest at plain annealing.
        """
        basis = self._basis(observations, raw.new_tensor(self._mixing)).transpose(0, 1)
        moved = (raw - outputs).transpose(0, 1) / self._deviation
        each = moved[..., :-1].unflatten(-1, (2, -1)).transpose(-1, -2)
        squares = _squares(basis.flatten(1, 2), each.flatten(1, 2))
        squares = squares + _squares(basis[:, :, 0, :2], moved[..., -1:] / _POWER_NOISE)
        log_probs = (-squares / 2)[None, :, None].expand(len(raw), -1, -1)
        return log_probs, -outputs.square().mean(dim=-1, keepdim=True)


def _squares(basis: Any, values: Any) -> Any:
    """For each episode, the sum of the squared coefficients that fit the values best."""
    torch = arrays.library_of(basis)
    ridge = _RIDGE * basis.shape[1] * torch.eye(basis.shape[2], device=basis.device)
    return torch.linalg.solve(basis.mT @ basis + ridge, basis.mT @ values).square().sum(dim=(1, 2))

"""The options of PPO. Reading them imports no torch."""

from dataclasses import dataclass

from qubo_rl.options import Options, option


@dataclass
class PpoOptions(Options):
    learning_rate: float = option(8e-3, "the optimiser's step size", above=0)
    optimizer: str = option("adam", "whitened is GGT", choices=("adam", "whitened"))
    epochs: int = option(4, "passes over each rollout", low=1)
    minibatches: int = option(1, "updates in each pass", low=1)
    gamma: float = option(1.0, "the discount", low=0, high=1)
    gae_lambda: float = option(1.0, "GAE's trade of bias for variance", low=0, high=1)
    clip: float = option(0.2, "how far the probability ratio may move", above=0)
    entropy_coef: float = option(0.0, "the weight of the entropy bonus", low=0)
    value_coef: float = option(0.5, "the weight of the value loss", low=0)
    max_grad_norm: float = option(0.5, "the gradient is clipped to this norm", above=0)

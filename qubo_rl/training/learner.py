"""What every Lightning module here shares. One training step is a rollout and its updates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Protocol

import numpy as np
import torch
from lightning.pytorch import LightningModule
from torch import Tensor, nn

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.training import ppo
from qubo_rl.training.options import PpoOptions
from qubo_rl.training.whitened import Whitened


class Search(Protocol):
    """The environments that a learner draws on, as the callbacks see them."""

    monitor: Monitor
    hardware: Hardware

    def prepare(self, rng: np.random.Generator) -> None:
        """Build and compile what the next rollout needs, before the clock starts."""

    def metrics(self) -> dict[str, float]: ...


class Learner(LightningModule, ABC):
    """`halted` ends the updates early: the papers' take minutes on a CPU."""

    def __init__(
        self, policy: nn.Module, options: PpoOptions, seed: int, halted: Callable[[], bool]
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.policy, self.options, self.seed, self.halted = policy, options, seed, halted
        self.iteration = 0
        self.optimizer_state: dict[int, Any] | None = None  # set before `fit` to resume

    @abstractmethod
    def extra_state(self) -> dict[str, Tensor]:
        """What resuming needs beyond the policy and the optimiser."""

    @abstractmethod
    def restore_extra_state(self, state: dict[str, Tensor]) -> None: ...

    def configure_optimizers(self) -> torch.optim.Optimizer:
        parameters, rate = self.policy.parameters(), self.options.learning_rate
        optimizer: torch.optim.Optimizer
        if self.options.optimizer == "whitened":
            optimizer = Whitened(parameters, rate)
        else:
            optimizer = torch.optim.Adam(parameters, rate, eps=1e-5, fused=True)
        if self.optimizer_state is not None:
            optimizer.load_state_dict(optimizer.state_dict() | {"state": self.optimizer_state})
        return optimizer

    def update(
        self,
        samples: int,
        evaluate: Callable[[Tensor], tuple[Tensor, Tensor, Tensor, ppo.Targets]],
        rng: np.random.Generator,
    ) -> dict[str, Tensor]:
        """PPO's epochs. `evaluate` gives the arguments of its loss for the chosen samples."""
        optimizer: Any = self.optimizers()
        history = []
        for chosen in self._minibatches(samples, rng):
            loss, diagnostics = ppo.loss(*evaluate(chosen), self.options)
            optimizer.zero_grad()
            self.manual_backward(loss)  # unlike loss.backward(), averages over the ranks
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.options.max_grad_norm)
            optimizer.step()
            history.append(diagnostics)
            if self.any_rank(self.halted()):
                break
        return {
            f"ppo/{key}": torch.stack([row[key] for row in history]).mean() for key in history[0]
        }

    def _minibatches(self, samples: int, rng: np.random.Generator) -> Iterator[Tensor]:
        for _ in range(self.options.epochs):
            order = torch.as_tensor(rng.permutation(samples), device=self.device)
            yield from order.tensor_split(min(self.options.minibatches, samples))

    def decay(self, spent: float, last: float) -> float:
        """Set the learning rate, which falls to `last` as the budget is spent."""
        # Clocks differ between ranks, and their weights must not.
        spent = self.pool(torch.tensor(spent, device=self.device)).item() / self.trainer.world_size
        rate = self.options.learning_rate + (last - self.options.learning_rate) * spent
        self.trainer.optimizers[0].param_groups[0]["lr"] = rate
        return rate

    def pool(self, tensor: Tensor) -> Tensor:
        """The sum over the ranks."""
        pooled: Tensor = self.trainer.strategy.reduce(tensor, reduce_op="sum")
        return pooled

    def any_rank(self, flag: bool) -> bool:
        return self.trainer.strategy.reduce_boolean_decision(flag, all=False)


def halts(monitor: Monitor) -> Callable[[], bool]:
    """A bound on steps limits the search, and leaves the last rollout its updates."""
    return lambda: monitor.should_stop() and monitor.stopped_by != "steps"

"""The parameters of dwave-samplers' annealing, checked, and the schedule that they state."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.solvers.annealing import sampling
from qubo_rl.system.options import Options, option

USUAL_SWEEPS = 1000
SHAPES = "linear", "geometric", "custom"


@dataclass
class Settings(Options):
    num_reads: int | None = option(None, "", low=1)
    num_sweeps: int | None = option(None, "", low=0)
    num_sweeps_per_beta: int = option(1, "", low=1)
    beta_range: list[float] | None = option(None, "", low=0)
    beta_schedule_type: str = option("geometric", "", choices=SHAPES)
    seed: int | None = option(None, "", low=0)
    initial_states_generator: str = option("random", "", choices=("none", "tile", "random"))
    proposal_acceptance_criteria: str = option("metropolis", "", choices=("metropolis", "gibbs"))
    time_limit: float | None = option(None, "", above=0)

    def schedule(self, custom: Any, usual: Callable[[], list[float]]) -> sampling.Schedule:
        shape, sweeps, repeats = self.beta_schedule_type, self.num_sweeps, self.num_sweeps_per_beta
        if self.beta_range is not None and len(self.beta_range) != 2:
            raise InputError(f"beta_range must be two numbers, not {self.beta_range}")
        if (custom is None) == (shape == "custom"):
            raise InputError("beta_schedule and beta_schedule_type='custom' go together")
        if custom is not None:
            return self._custom(custom)
        if sweeps is None and self.time_limit is None:
            sweeps = USUAL_SWEEPS
        if sweeps and sweeps % repeats:
            raise InputError(f"num_sweeps is {sweeps}, which is no multiple of num_sweeps_per_beta")
        betas = np.array(self.beta_range or usual())
        return sampling.Schedule(shape, betas, np.inf if sweeps is None else sweeps, repeats)

    def _custom(self, given: Any) -> sampling.Schedule:
        try:
            betas = np.array(given, dtype=np.float64)
        except (TypeError, ValueError):
            betas = np.array(np.nan)
        if betas.ndim != 1 or not (betas >= 0).all():
            raise InputError("beta_schedule must be a list of numbers, none of them negative")
        sweeps = len(betas) * self.num_sweeps_per_beta
        if self.num_sweeps not in (None, sweeps):
            raise InputError(f"num_sweeps is {self.num_sweeps}, but beta_schedule makes {sweeps}")
        if self.beta_range not in (None, [*betas[:1], *betas[-1:]]):
            raise InputError("beta_range must be None, or the ends of beta_schedule")
        return sampling.Schedule("custom", betas, sweeps, self.num_sweeps_per_beta)

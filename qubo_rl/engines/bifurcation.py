"""Discrete simulated bifurcation (Goto et al., 2021), in plain torch operations.

Each variable is a particle between two walls, pushed by the field of the others' signs. A spring
towards the middle weakens during a run, and each particle settles at a wall. One matrix product
moves every variable of every replica, so a step is a dozen operations whatever the size.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch.nn.functional import normalize

from qubo_rl.engines.fields import PairFields, scores
from qubo_rl.engines.hardware import Hardware, torch_threads
from qubo_rl.engines.tensors import download, seeded, signs_of, upload
from qubo_rl.problems import Array, Number, Qubo, arrays
from qubo_rl.system import limits

_CPU_ELEMENTS_PER_CALL = 1_000_000_000
_MOST_STEPS_PER_CALL = 200
_NOISE = 0.1  # in the first positions and momenta
_POWER_STEPS = 20
_STIFFEST = 2.5  # typical fields; the modes of random couplings reach 2
_SPARSE_COST = 10  # of a stored coupling, in dense ones


class Bifurcation:
    """Tensors are [variables, replicas], in float32. Energies are summed afresh."""

    def __init__(self, qubo: Qubo, replicas: int, hardware: Hardware) -> None:
        self.qubo, self.replicas, self.size = qubo, replicas, qubo.num_variables
        limits.require_replicas(replicas, self.size)
        self._device, self._threads = torch.device(hardware.device), hardware.thread_count
        # In this unit a typical field is 1, so no weight is too large or too small for float32.
        pulls = qubo.linear + qubo.storage.times(np.ones_like(qubo.linear)) / 2
        unit = float(np.hypot(qubo.typical_field, np.median(np.abs(pulls))))
        self._fields = PairFields(qubo, self._device, torch.float32, unit=unit)
        self._pulls = upload(pulls[:, None] / unit, self._device, torch.float32)
        stored = int(np.count_nonzero(arrays.stored(qubo.storage.values))) + self.size
        fitting = _CPU_ELEMENTS_PER_CALL // (replicas * min(self.size**2, _SPARSE_COST * stored))
        is_cpu = hardware.device == "cpu"
        self.steps_per_call = (
            int(np.clip(fitting, 1, _MOST_STEPS_PER_CALL)) if is_cpu else _MOST_STEPS_PER_CALL
        )
        self._signs = signs_of(
            upload(np.zeros((self.size, replicas), bool), self._device), torch.float32
        )
        self._best_signs = self._signs.clone()
        self._lowest = self._best = torch.full(
            (replicas,), torch.inf, dtype=torch.float64, device=self._device
        )
        self._soften(qubo.typical_field / unit)
        self.seed(0)

    def _soften(self, typical: float) -> None:
        """Where all couplings lean one way, the particles would swing together along one mode.

        Forces along it are scaled down to match the other modes, which moves no equilibrium.
        """
        start = np.append(np.random.default_rng(0).normal(1, 1, self.size), 0)[:, None]
        padded = upload(start, self._device, torch.float32)
        mode = padded[:-1]
        with torch_threads(self._threads):
            for _ in range(_POWER_STEPS):
                mode[:] = normalize(self._fields(padded), dim=0)
            stiffness = -float((mode * self._fields(padded)).sum())
            pulls = self._pulls - mode * (mode * self._pulls).sum()
            rest = max(typical**2 - stiffness**2 / self.size, 0) ** 0.5
            rest = float(np.hypot(rest, float(pulls.abs().median())))
        is_stiff = stiffness > _STIFFEST * rest > 0
        self._mode = mode if is_stiff else None
        self._share: float = _STIFFEST * rest / stiffness if is_stiff else 1
        self._scale: float = 1 / rest if is_stiff else 1

    def seed(self, seed: int) -> None:
        self._random = seeded(self._device, seed)

    def restart(self, steps: Array, pushes: Array, bits: Array | None = None) -> None:
        """Each replica has its own time step, and its own push for a typical field."""
        noise = torch.rand(
            (2, self.size, self.replicas), generator=self._random, device=self._device
        )
        self._positions, self._momenta = _NOISE * (2 * noise - 1)
        if bits is not None:
            self._positions = upload(1 - 2.0 * bits.T, self._device, torch.float32)
        self._step = upload(steps, self._device, torch.float32)
        self._kick = upload(steps * pushes * self._scale, self._device, torch.float32)
        self._lowest = torch.full_like(self._lowest, torch.inf)

    def run(self, progress: Array, should_hurry: Callable[[], bool]) -> int:
        """One step at each of these shares of a run. Returns how many it made, which is 1 or more.

        Torch's threads slow down many times over on a busy machine, so each step may be the last.
        """
        x, y, signs, made = self._positions, self._momenta, self._signs, 0
        with torch_threads(self._threads):
            ones = signs[-1:]
            for share in progress.tolist():
                torch.copysign(ones, x, out=signs[:-1])
                forces = fields = self._fields(signs)
                mode = self._mode
                if mode is not None:
                    forces = fields.addmm(mode, mode.T @ fields, alpha=self._share - 1)
                y.addcmul_(forces, self._kick).addcmul_(x, self._step, value=share - 1)
                y.masked_fill_(x.addcmul_(y, self._step).abs() > 1, 0)
                x.clamp_(-1, 1)
                # The energy, up to a constant and a factor.
                energy = (
                    fields.add_(self._pulls).mul_(signs[:-1]).sum(dim=0, dtype=torch.float64).neg_()
                )
                self._best_signs = torch.where(energy < self._best, signs, self._best_signs)
                self._best, self._lowest = self._best.minimum(energy), self._lowest.minimum(energy)
                made += 1
                if should_hurry():
                    break
        return made

    def standings(self) -> tuple[Array, Array]:
        """Numbers that rank the replicas by their lowest state of this run, and of all runs."""
        lowest, best = download(self._lowest, self._best)
        return lowest, best

    def bits(self) -> Array:
        return np.asarray(download(self._signs[:-1].T < 0)[0].view(np.int8))

    def best_bits(self, replica: int) -> Array:
        return np.asarray(download(self._best_signs[:-1, replica] < 0)[0].view(np.int8))

    def best_states(self) -> Array:
        return np.asarray(download(self._best_signs[:-1].T < 0)[0].view(np.int8))

    def best_energies(self) -> list[Number]:
        with torch_threads(self._threads):
            return scores(self.qubo, self._best_signs[:-1] < 0)

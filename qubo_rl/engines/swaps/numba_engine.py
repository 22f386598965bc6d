"""The swaps engine on a CPU: a kernel for each form of the costs, and threads over replicas."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines import noise
from qubo_rl.engines.links import Links
from qubo_rl.engines.swaps import group_kernel, placement_kernel, tour_kernel
from qubo_rl.engines.swaps.base import Placement, Structure, SwapsEngine, Tour
from qubo_rl.engines.swaps.layout import Layout
from qubo_rl.engines.swaps.state import Pass, State
from qubo_rl.engines.sweeps.base import UNSEEN, Sweep
from qubo_rl.engines.threads import share
from qubo_rl.problems import Array, Problem, Qubo, arrays
from qubo_rl.problems.arrays import VECTOR_BYTES
from qubo_rl.problems.factors import delta_type

_ELEMENTS_PER_CALL = 500_000_000
_ATTEMPT_COST = 500  # in elements
_NEAREST = 8


class _Moves(NamedTuple):
    kernel: Callable[..., None]
    costs: Any  # the kernel's own arrays
    load: Callable[[Array], None]  # fills those of each replica from its choices
    attempts: int
    elements: int  # in an attempt, beyond the usual


def _groups(qubo: Qubo, layout: Layout, replicas: int) -> _Moves:
    fields = arrays.padded(replicas, qubo.num_variables, delta_type(qubo))
    owners = np.zeros((replicas, layout.places), dtype=np.int32)

    def load(choices: Array) -> None:
        owners[:] = layout.owners(choices)
        for row, x in zip(fields, layout.bits(choices), strict=True):
            bits = np.append(x, 0).astype(qubo.linear.dtype)
            row[: len(bits)] = qubo.linear + qubo.storage.times(bits)

    least = qubo.linear.dtype.type(arrays.stored(qubo.couplings).min(initial=0))
    compact, tries = layout._replace(members=layout.members.astype(np.uint32)), layout.tries()
    costs = fields, owners, Links.of(qubo), compact, tries, least
    row = qubo.storage.values.size * (20 if qubo.is_sparse else 1) // qubo.num_variables
    return _Moves(group_kernel.run, costs, load, int(tries.sum()), row // 4)


def _placements(costs: Placement, replicas: int) -> _Moves:
    flows, distances, own = costs
    layers = [(flows, distances), (flows.T, distances.T)]
    if (distances == distances.T).all():
        layers = [(flows + flows.T, distances)]
    elif (flows == flows.T).all():
        layers = [(flows, distances + distances.T)]
    size = len(own)
    dtype: np.dtype[Any] = np.dtype(np.float64)
    if own.dtype.kind == "i":  # floats multiply faster, and are exact up to here
        sums = float(np.abs(flows).sum(axis=0).max() + np.abs(flows).sum(axis=1).max())
        bound = 16 * max(sums, 1) * max(float(np.abs(distances).max()), 1)
        dtype = np.dtype(np.float32 if bound < 2**24 else dtype if bound < 2**53 else np.int64)
    lanes = VECTOR_BYTES // dtype.itemsize
    width = -(-size // lanes) * lanes
    rows = arrays.aligned((size, len(layers), width), dtype)
    near = arrays.aligned((replicas, size, len(layers), width), dtype)
    rows[..., :size] = np.stack([each for each, _ in layers], axis=1)

    def load(choices: Array) -> None:
        for layer, (_, matrix) in enumerate(layers):
            near[:, :, layer, :size] = matrix[choices[:, :, None], choices[:, None, :]]

    flat = (
        near.reshape(replicas, size, -1),
        rows.reshape(size, -1),
        np.ascontiguousarray(own),
        width,
    )
    return _Moves(placement_kernel.run, flat, load, size * (size // 2), 4 * rows[0].nbytes)


def _tours(costs: Tour, replicas: int) -> _Moves:
    legs, size = np.ascontiguousarray(costs.distances), len(costs.distances)
    symmetric = costs.is_symmetric
    away = np.where(np.eye(size, dtype=bool), np.inf, legs)
    if not symmetric:  # a city that is dear to enter from anywhere must still be proposed
        away -= away.min(axis=0)
    nearest = np.argsort(away, axis=1, kind="stable")[:, : min(_NEAREST, size - 1)]
    orders, positions = np.zeros((replicas, size), np.uint32), np.zeros((replicas, size), np.int32)

    def load(choices: Array) -> None:
        positions[:, 0], positions[:, 1:] = 0, choices[:, : size - 1] + 1
        orders[:] = positions.argsort(axis=1)

    own = orders, positions, legs, nearest.astype(np.uint32), symmetric
    return _Moves(tour_kernel.run, own, load, size * (nearest.shape[1] + 1), 2 * size)


class NumbaSwaps(SwapsEngine):
    """Each replica has its own random stream, so the thread count never changes a result."""

    def __init__(self, problem: Problem, structure: Structure, replicas: int, threads: int) -> None:
        super().__init__(problem, structure, replicas)
        costs, self._threads = structure.costs, threads
        if isinstance(costs, Qubo):
            self._moves = _groups(costs, self.layout, replicas)
        else:
            self._moves = (
                _tours(costs, replicas) if isinstance(costs, Tour) else _placements(costs, replicas)
            )
        self.attempts = self._moves.attempts
        self._sweep_cost = replicas * (self.attempts + 4) * (_ATTEMPT_COST + self._moves.elements)
        self.sweeps_per_call = max(1, _ELEMENTS_PER_CALL // self._sweep_cost)
        slots = len(self.layout.counts)
        self._state = State(
            choices=np.zeros((replicas, slots), dtype=np.int32),
            lowest_choices=np.zeros((replicas, slots), dtype=np.int32),
            energy=np.zeros(replicas, dtype=self._energy_type),
            lowest=np.zeros(replicas, dtype=self._energy_type),
            moves=np.zeros(replicas, dtype=np.int64),
            generator=np.zeros((replicas, noise.GENERATOR_WORDS), dtype=np.int32),
            stream=np.zeros((replicas, VECTOR_BYTES // 8), dtype=np.uint64),  # a cache line each
        )
        self.seed(0)
        self._forget()
        self._pass(np.zeros((0, 1)), 0)  # compile now, so that no search's clock pays for it

    def seed(self, seed: int) -> None:
        noise.seed(self._state.generator, self._state.stream, seed)

    def _place(self, choices: Array, energies: Array, lowest: bool) -> None:
        state = self._state
        state.choices[:], state.energy[:] = choices, energies
        self._moves.load(choices)
        if lowest:
            state.lowest_choices[:], state.lowest[:] = choices, energies

    def _choices(self, lowest: bool) -> Array:
        return self._state.lowest_choices if lowest else self._state.choices

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        self._pass(temperatures, 0)
        state = self._state  # a kernel keeps a state only once it is about to rise
        lower = state.energy < state.lowest
        state.lowest[lower], state.lowest_choices[lower] = state.energy[lower], state.choices[lower]

    def deltas(self, first: int | None = None) -> Array:
        return self._pass(np.zeros((1, 1)), self.attempts)[:first]

    def _pass(self, temperatures: Array, recorded: int) -> Array:
        out = np.zeros((self.replicas, recorded))
        job = Pass(np.array(temperatures, order="C"), self.attempts, out)
        last = job._replace(temperatures=job.temperatures[-1:].repeat(self.filling, axis=0))
        task, filler = (
            partial(self._moves.kernel, self._state, self._moves.costs, each)
            for each in (job, last)
        )
        elements, fills = self._sweep_cost * len(temperatures), self.filling and not recorded
        replicas = share(task, self.replicas, self._threads, elements, filler if fills else None)
        self.filled += replicas * self.filling
        return out

    def accepted(self) -> Array:
        return self._state.moves.copy()

    def _forget(self) -> None:
        self._state.lowest[:] = UNSEEN[self._energy_type.kind]

    def _energies(self) -> Array:
        return self._state.energy

    def _lowest(self) -> Array:
        return self._state.lowest

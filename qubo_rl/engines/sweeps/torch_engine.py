"""The sweeps engine in plain torch operations, for any device: one colour class at a time.

A sweep never reads a value on the host, so a GPU's queue stays full.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from qubo_rl.engines.hardware import torch_threads
from qubo_rl.engines.sweeps.base import IDLE, UNSEEN, Sweep, SweepsEngine, Watch, is_dense
from qubo_rl.engines.sweeps.colouring import colours
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import FactorGraph, as_graph
from qubo_rl.problems.qubo import Qubo

_CPU_ELEMENTS_PER_CALL = 2_000_000
_WORTH_THREADS = 200_000  # elements in a class
_MOST_CLASSES_PER_CALL = 100  # launching a class's operations takes about 0.2 ms on any device


class _Class(NamedTuple):
    """Its variables, and their places in the factors. No factor occurs twice."""

    variables: Tensor
    members: Tensor  # each place's variable, counted within the class
    factors: Tensor
    negated: Tensor
    weights: Tensor


class _Factors:
    """Keeps each factor's number of false literals, [factors, replicas]."""

    def __init__(self, graph: FactorGraph, replicas: int, device: torch.device) -> None:
        self._spins, self.elements = graph.spins, len(graph.negated)
        colour, owners, values = colours(graph), graph.factors.owners, graph.factors.values
        classes = []
        for variables, places in zip(
            _grouped(colour), _grouped(colour[values], colour), strict=True
        ):
            members, factors = np.searchsorted(variables, values[places]), owners[places]
            columns = graph.negated[places, None], graph.weights[factors, None]
            parts = variables, members, factors, *columns
            classes.append(_Class(*(torch.tensor(part, device=device) for part in parts)))
        self._classes, self.variables = classes, [each.variables for each in classes]
        at_zero = graph.factors.tally(~graph.negated).astype(np.int32)
        self._at_zero = torch.tensor(at_zero[:, None], device=device)
        self._false = self._at_zero.repeat(1, replicas)

    def clear(self) -> None:
        self._false[:] = self._at_zero

    def deltas(self, index: int, bits: Tensor) -> Tensor:
        group = self._classes[index]
        false = self._false[group.factors]
        if self._spins:
            change = 4 * (false % 2) - 2
        else:
            own_false = (bits[group.members] == group.negated).int()
            change = (false == own_false) * (2 * own_false - 1)
        terms = change * group.weights
        return terms.new_zeros(bits.shape).index_add_(0, group.members, terms)

    def flip(self, index: int, bits: Tensor, flipped: Tensor) -> None:
        group = self._classes[index]
        was_false = (bits[group.members] == group.negated).int()
        self._false[group.factors] += flipped[group.members] * (1 - 2 * was_false)


class _Dense:
    """Keeps every field. Each variable is a class of its own."""

    def __init__(self, qubo: Qubo, replicas: int, device: torch.device) -> None:
        self.elements = qubo.num_variables**2
        self.variables = list(torch.arange(qubo.num_variables, device=device).split(1))
        self._rows = torch.tensor(qubo.couplings, device=device)
        self._linear = torch.tensor(qubo.linear[:, None], device=device)
        self._fields = self._linear.repeat(1, replicas)

    def clear(self) -> None:
        self._fields[:] = self._linear

    def deltas(self, index: int, bits: Tensor) -> Tensor:
        return torch.where(bits, -self._fields[index], self._fields[index])

    def flip(self, index: int, bits: Tensor, flipped: Tensor) -> None:
        self._fields += self._rows[index, :, None] * (flipped * (1 - 2 * bits.long()))


def _grouped(keys: Array, all_keys: Array | None = None) -> list[Array]:
    """The indices that have each key, from 0 to the highest of `all_keys`."""
    count = int((keys if all_keys is None else all_keys).max(initial=-1)) + 1
    ends = np.cumsum(np.bincount(keys, minlength=count))
    return np.split(np.argsort(keys, kind="stable"), ends)[:count]


class TorchSweeps(SweepsEngine):
    """Tensors are [variables, replicas]."""

    def __init__(
        self, function: Qubo | FactorGraph, replicas: int, device: str, threads: int = 1
    ) -> None:
        super().__init__(function, replicas)
        self._device, self._threads = torch.device(device), threads
        self._terms: _Dense | _Factors
        if isinstance(function, Qubo) and is_dense(function):
            self._terms = _Dense(function, replicas, self._device)
        else:
            self._terms = _Factors(as_graph(function), replicas, self._device)
        classes = max(len(self._terms.variables), 1)
        if self._terms.elements * replicas < _WORTH_THREADS * classes:
            self._threads = 1
        most = _MOST_CLASSES_PER_CALL // classes
        if device == "cpu":
            most = min(most, _CPU_ELEMENTS_PER_CALL // max(self._terms.elements * replicas, 1))
        self.sweeps_per_call = max(1, most)
        self._random = None if device == "meta" else torch.Generator(self._device)
        self._x = torch.zeros(self.size, replicas, dtype=torch.bool, device=self._device)
        self._energy = self._tensor(np.zeros(replicas, dtype=self._energy_type))
        self._lowest_x, self._lowest_energy = self._x.clone(), self._energy.clone()
        self._flips = self._tensor(np.zeros(replicas, dtype=np.int64))
        self.seed(0)
        self._forget()

    def _tensor(self, array: Array) -> Tensor:
        return torch.tensor(array, device=self._device)

    def _by_variable(self, marked: Array) -> Tensor:
        return self._tensor(np.broadcast_to(marked, (self.replicas, self.size)).T != 0)

    def seed(self, seed: int) -> None:
        self._orders = np.random.default_rng(seed)
        if self._random is not None:
            self._random.manual_seed(int(self._orders.integers(2**63)))

    def move_to(self, bits: Array, *, lowest: bool = False) -> None:
        wanted = self._by_variable(bits)
        with torch_threads(self._threads):
            for index, variables in enumerate(self._terms.variables):
                own = self._x[variables]
                self._flip(index, own, self._terms.deltas(index, own), own != wanted[variables])
        if lowest:
            self._lowest_x, self._lowest_energy = self._x.clone(), self._energy.clone()

    def _run(self, temperatures: Array, sweep: Sweep) -> None:
        free = None if sweep.frozen is None else ~self._by_variable(sweep.frozen)
        count = len(self._terms.variables)
        with torch_threads(self._threads):
            for temperature in self._tensor(temperatures):
                draws = torch.empty_like(self._x, dtype=torch.float32)
                draws = draws.exponential_(generator=self._random) - IDLE
                limits = torch.where(draws < 0, -torch.inf, draws * temperature)
                order = self._orders.permutation(count).tolist() if sweep.shuffle else range(count)
                for index in order:
                    variables = self._terms.variables[index]
                    own = self._x[variables]
                    deltas = self._terms.deltas(index, own)
                    accepted = deltas <= limits[variables]
                    if free is not None:
                        accepted &= free[variables]
                    self._flip(index, own, deltas, accepted)
                    self._flips += accepted.sum(dim=0)
                    if sweep.watch == Watch.UPDATES:
                        self._watch()
                if sweep.watch in (Watch.SWEEPS, Watch.LAST):
                    self._watch()

    def _flip(self, index: int, own: Tensor, deltas: Tensor, flipped: Tensor) -> None:
        self._terms.flip(index, own, flipped)
        self._x[self._terms.variables[index]] = own ^ flipped
        self._energy += (deltas * flipped).sum(dim=0)

    def _watch(self) -> None:
        self._lowest_x = torch.where(self._energy < self._lowest_energy, self._x, self._lowest_x)
        self._lowest_energy = torch.minimum(self._energy, self._lowest_energy)

    def bits(self) -> Array:
        return _host(self._x.T).astype(np.int8, order="C")

    def lowest_bits(self) -> Array:
        return _host(self._lowest_x.T).astype(np.int8, order="C")

    def deltas(self, first: int | None = None) -> Array:
        out = torch.empty_like(self._x, dtype=torch.float64)
        with torch_threads(self._threads):
            for index, variables in enumerate(self._terms.variables):
                out[variables] = self._terms.deltas(index, self._x[variables]).double()
        return _host(out.T[:first])

    def accepted(self) -> Array:
        return _host(self._flips).copy()

    def _clear(self) -> None:
        self._terms.clear()
        self._x[:], self._energy[:] = False, 0

    def _forget(self) -> None:
        self._lowest_energy.fill_(UNSEEN[self._energy_type.kind])

    def _energies(self) -> Array:
        return _host(self._energy)

    def _lowest(self) -> Array:
        return _host(self._lowest_energy)

    def _lowest_bits_of(self, replica: int) -> Array:
        return _host(self._lowest_x[:, replica]).astype(np.int8)


def _host(tensor: Tensor) -> Array:
    return tensor.cpu().numpy()

"""What the guide sees: each variable's couplings, and its behaviour over the replicas.

No number depends on the scale of the weights, or on the number of variables.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.engines.jit import kernel
from qubo_rl.learning.episodes.anneal import AnnealEpisodes
from qubo_rl.problems import Array, Function, Qubo, arrays

# The first four never change. Stored policies depend on the order and the scale of them all.
VARIABLES = "size", "degree", "top", "bias", "stiffness", "rate", "free", "moved", "agreement"
FIXED = 4
OVERALL = (
    *("progress", "length", "heat", "order", "spread", "degree", "top", "bias"),
    *("stiffness", "rate", "free", "moved"),
)
MOST = 3.0
_SAMPLED = 32  # replicas
_MEMORY = 0.4  # the weight of the earlier stages in a variable's statistics
_LENGTHS, _TYPICAL = (100, 10_000), 1000  # sweeps: a policy sees those beyond as these; and as 0
_LEAST_SIZE = 0.01  # of the typical one, which an isolated variable counts as
_LEAST_STIFFNESS, _LEAST_RATE = 0.1, 0.02  # keep the logarithms finite


class Couplings:
    """`size` is the deviation of each variable's field in a random state, in `unit`s."""

    def __init__(self, function: Function) -> None:
        self.is_symmetric = isinstance(function, Qubo) and function.is_symmetric
        self.unit, self._own = function.typical_field, 0.0
        self._links: list[arrays.Matrix] = []  # their product adds up a variable's neighbours
        describe = self._of_qubo if isinstance(function, Qubo) else self._of_factors
        squares, degree, top, bias = describe(function)  # type: ignore[arg-type]
        least = _LEAST_SIZE * (math.sqrt(squares.mean()) or 1)
        self.size = np.sqrt(squares).clip(least).astype(np.float32)
        size, degree, top = np.log(self.size), np.log1p(degree), 2 * top / self.size - 1
        bias = np.log1p(abs(bias) / self.size)
        columns = 2 * (size - size.mean()), 1.5 * (degree - degree.mean()), top, bias
        self.fixed = np.column_stack(columns).clip(-MOST, MOST).astype(np.float32)
        self.overall = [
            function.order > 2,
            3 * size.std() - 1,
            degree.mean() - 2.5,
            top.mean(),
            bias.mean(),
        ]
        self._total = self._summed(np.ones((len(size), 1), dtype=np.float32)).clip(1e-20)

    def _of_qubo(self, qubo: Qubo) -> tuple[Array, ...]:
        stored = (
            qubo.storage.values if qubo.is_sparse else qubo.storage.values[:, : len(qubo.linear)]
        )
        halves = abs(stored * (qubo.storage.unit / (2 * self.unit))).astype(np.float32)
        self._links, top = [halves], halves.max(axis=1)
        bias = (qubo.linear + qubo.storage.times(np.ones_like(qubo.linear)) / 2) / self.unit
        squares, degree = arrays.row_sums(halves * halves), arrays.row_sums(halves != 0)
        return squares, degree, top.toarray() if qubo.is_sparse else top, bias

    def _of_factors(self, graph: Function) -> tuple[Array, ...]:
        assert not isinstance(graph, Qubo)
        (lengths, members), owners, size = graph.factors, graph.factors.owners, graph.size
        weights, chance = graph.weights / self.unit, 0.5 ** (lengths - 1.0)  # that the rest is true
        deviations = abs(weights) * (
            2 * (lengths > 1) if graph.spins else (chance - chance**2) ** 0.5
        )
        means = weights * (2 * (lengths == 1) if graph.spins else chance)
        top = np.zeros(size)
        np.maximum.at(top, members, deviations[owners])
        each = (abs(weights) * (lengths > 1) / np.maximum(lengths - 1, 1))[owners]
        holds = sparse.csr_array((np.ones(len(members)), (owners, members)), (len(lengths), size))
        weighs = sparse.csr_array((each, (members, owners)), (size, len(lengths)))
        self._links, self._own = [holds, weighs], np.bincount(members, each, size)[:, None]  # type: ignore[assignment]
        return (
            np.bincount(members, deviations[owners] ** 2, size),
            np.bincount(members, lengths[owners] > 1, size),
            top,
            np.bincount(members, np.where(graph.negated, -1, 1) * means[owners], size),
        )

    def _summed(self, values: Array) -> Array:
        passed = values
        for link in self._links:
            passed = link @ passed
        return np.asarray(passed - self._own * values, dtype=np.float32)

    def around(self, values: Array) -> Array:
        """The mean over the others in each of a variable's factors, then over those by weight."""
        return np.asarray(self._summed(values) / self._total)


class Statistics:
    """Of each of the equal `groups` of one run's replicas. Arrays have a row for each."""

    def __init__(self, couplings: Couplings, run: AnnealEpisodes, groups: int = 1) -> None:
        self._couplings, self._run, self._groups = couplings, run, groups
        self._sums = np.zeros((groups, len(VARIABLES) - FIXED, run.engine.size), dtype=np.float32)
        self._bits = self._before = np.zeros((groups, 0, 0), dtype=np.int8)
        self._has_run = np.zeros(groups, dtype=bool)
        self._seen: tuple[Array, Array] | None = None

    @staticmethod
    def prepare() -> None:
        none = np.zeros((0, 0), dtype=np.int8)
        _sum(np.zeros((0, 0)), none, none, 1.0, np.zeros((5, 0), dtype=np.float32))

    def reset(self, which: Array) -> None:
        self._seen, self._has_run = None, self._has_run & ~which

    def mark(self) -> None:
        """A stage begins, in which each variable may move from where it is now."""
        is_known = self._seen is not None and not self._run.selects
        self._before = self._bits if is_known else self._sampled_bits()
        self._seen, self._has_run = None, np.ones_like(self._has_run)

    def observe(self) -> tuple[Array, Array]:
        if self._seen is None:
            engine, deltas = self._run.engine, None
            self._bits = self._sampled_bits()
            if self._has_run.any():  # a random start says nothing
                deltas = self._sampled(engine.deltas(_SAMPLED if self._groups == 1 else None))
            variables, overall = zip(
                *(self._measure(at, deltas) for at in range(self._groups)), strict=True
            )
            self._seen = np.stack(variables), np.stack(overall)
        return self._seen

    def _sampled_bits(self) -> Array:
        return self._sampled(self._run.engine.bits()).astype(np.int8, copy=False)

    def _sampled(self, rows: Array) -> Array:
        return np.ascontiguousarray(rows.reshape(self._groups, -1, rows.shape[1])[:, :_SAMPLED])

    def _measure(self, at: int, deltas: Any) -> tuple[Array, Array]:
        run, couplings, bits = self._run, self._couplings, self._bits[at]
        first = at * run.num_envs // self._groups
        stage, heat = int(run.elapsed[first]), run.temperature(first)
        variables = np.zeros((len(couplings.size), len(VARIABLES)), dtype=np.float32)
        variables[:, :FIXED], means = couplings.fixed, [0.0] * 4
        if self._has_run[at]:
            sums = np.zeros_like(self._sums[at])
            _sum(deltas[at], bits, self._before[at], heat, sums)
            self._sums[at] = _MEMORY * self._sums[at] + (1 - _MEMORY) * sums if stage > 1 else sums
            held, rate, free, moved, ones = self._sums[at] / np.float32(len(bits))
            held = held * np.float32(heat / couplings.unit)
            stiffness, rate = (
                np.log(held / couplings.size + _LEAST_STIFFNESS),
                np.log(rate + _LEAST_RATE),
            )
            columns = (
                3 * (stiffness - stiffness.mean()),
                rate - rate.mean(),
                4 * free,
                4 * moved - 1,
            )
            variables[:, FIXED:-1] = np.column_stack(columns)
            variables[:, -1] = 0 if couplings.is_symmetric else 2 * abs(2 * ones - 1) - 1
            depth = math.log(
                float(held.mean()) * couplings.unit / run.scales.hot + _LEAST_STIFFNESS
            )
            means = [depth - 1, rate.mean() + 2.5, 4 * free.mean(), 4 * moved.mean() - 1]
        length = math.log(min(max(run.run.steps, _LENGTHS[0]), _LENGTHS[1]) / _TYPICAL)
        time = [
            2 * (stage + 0.5) / run.length - 1,
            0.6 * length,
            math.log(heat / run.scales.hot) + 0.7,
        ]
        overall = np.array([*time, *couplings.overall, *means], dtype=np.float32)
        return variables.clip(-MOST, MOST, out=variables), overall.clip(-MOST, MOST)


@kernel
def _sum(deltas: Array, bits: Array, before: Array, temperature: float, sums: Array) -> None:
    """Over the replicas: |Δ|/T, about a flip's chance, Δ <= 0, a changed bit, and a set one."""
    held, rate, free, moved, ones = sums[0], sums[1], sums[2], sums[3], sums[4]
    one, beta = np.float32(1), 1 / temperature
    for replica in range(len(bits)):
        own, now, then = deltas[replica], bits[replica], before[replica]
        for i in range(len(own)):
            cost = np.float32(own[i] * beta)
            uphill = max(cost, np.float32(0))
            held[i] += abs(cost)
            rate[i] += one / (one + uphill + uphill * uphill)
            free[i] += np.float32(cost <= np.float32(1e-6))
            moved[i] += np.float32(now[i] != then[i])
            ones[i] += np.float32(now[i])

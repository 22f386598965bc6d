"""RLNMC's policy on a CPU, without torch: folds the weights and owns the kernel's arrays."""

import numpy as np

from qubo_rl.engines.threads import share
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.policies.actor import Actor, Memory, Weights
from qubo_rl.problems import Array, as_graph
from qubo_rl.problems.arrays import aligned
from qubo_rl.solvers.rlnmc.fused_kernel import LANES, Batch, Folded, Layer, forward
from qubo_rl.solvers.rlnmc.neighbourhoods import Neighbourhoods
from qubo_rl.solvers.rlnmc.weights import GLOBAL, HIDDEN, LOCAL

_SLOTS_PER_CALL = 1_000_000  # some tens of milliseconds


def _in_lanes(values: Array) -> Array:
    lanes = aligned((values.size, LANES), np.float32)
    lanes[:] = values.reshape(-1, 1)
    return lanes.reshape(-1)


def _layer(weight: Array, bias: Array | float = 0) -> Layer:
    """Laid out [group of eight outputs, input, output], in the order that the kernel reads."""
    grouped = weight.reshape(len(weight), -1, 8).transpose(1, 0, 2)
    return Layer(_in_lanes(grouped), _in_lanes(np.zeros(weight.shape[1]) + bias))


def fold(weights: Weights) -> Folded:
    """Attention is a weighted mean, so the linear layers on either side pass through it.

    The key's bias adds the same to every score of a softmax, and drops out.
    """
    w = {name: values.T.astype(np.float64) for name, values in weights.items()}
    to_key = w["key.weight"].T / LOCAL**0.5
    embed = w["value.weight"] @ w["out.weight"]
    shift = w["value.bias"] @ w["out.weight"] + w["out.bias"]
    to_hidden, from_context = np.split(w["hidden.weight"], [LOCAL])
    to_gates, from_overall = np.split(w["overall.inputs.weight"], [LOCAL])
    heads = [w[f"{head}.{part}"] for head in ("logit", "critic") for part in ("weight", "bias")]
    return Folded(
        local_inputs=_layer(w["local.inputs.weight"], w["local.inputs.bias"]),
        local_memory=_layer(w["local.memory.weight"]),
        query=_layer(w["query.weight"] @ to_key, w["query.bias"] @ to_key),
        value=_layer(embed @ to_hidden),
        pooled=_layer(
            np.vstack([embed @ to_gates, from_overall]), shift @ to_gates + w["overall.inputs.bias"]
        ),
        overall_memory=_layer(w["overall.memory.weight"]),
        context=_layer(from_context, shift @ to_hidden + w["hidden.bias"]),
        heads=np.concatenate(heads, axis=None).astype(np.float32),
    )


class FusedActor(Actor):
    """On a large graph a call takes seconds, so it is left undone once the search must stop."""

    def __init__(self, weights: Weights, env: Episodes) -> None:
        factors = as_graph(env.problem.function)
        self._graph = graph = Neighbourhoods.of(factors.size, factors.factors)
        self._replicas, self._size = env.num_envs, graph.size
        self._blocks = blocks = -(-env.num_envs // LANES)
        self._threads, size = env.hardware.thread_count, graph.size
        self._should_stop = env.search.stop.should_hurry
        features = 2 * size, 2, 1, (LOCAL + HIDDEN) * size, GLOBAL, size, 1
        self._batch = Batch(*(aligned((blocks, count * LANES), np.float32) for count in features))
        self.load(weights)
        # Compile now, so that no search's clock pays for it.
        forward(self._net, graph, self._batch, aligned((5, LANES), np.float32), 0, 0)

    def load(self, weights: Weights) -> None:
        self._net = fold(weights)

    def evaluate(self, observations: dict[str, Array], fresh: Array) -> tuple[Array, Array]:
        batch = self._batch
        self._write(batch.kept, ~fresh)
        self._write(batch.variables, observations["variables"])
        self._write(batch.overall, observations["overall"])
        work = 100 * len(self._graph.slots) * self._replicas
        share(self._forward, self._blocks, self._threads, work)
        return self._read(batch.logits), self._read(batch.values)[:, 0]

    def memory(self) -> Memory:
        rows = self._read(self._batch.rows).reshape(self._replicas, self._size, LOCAL + HIDDEN)
        return rows[..., :LOCAL].copy(), self._read(self._batch.overall_memory)

    def restore(self, memory: Memory) -> None:
        self._write(self._batch.rows, np.pad(memory[0], ((0, 0), (0, 0), (0, HIDDEN))))
        self._write(self._batch.overall_memory, memory[1])

    def _forward(self, start: int, stop: int) -> None:
        longest = HIDDEN * self._size + 6 * LOCAL
        scratch = aligned((5, longest * LANES), np.float32)
        span = 2 * self._size + 1
        steps = _SLOTS_PER_CALL * span // (len(self._graph.slots) + 10 * span) + 1
        for first in range(start * span, stop * span, steps):
            if self._should_stop():
                break
            last = min(first + steps, stop * span)
            forward(self._net, self._graph, self._batch, scratch, first, last)

    def _padded(self, by_replica: Array) -> Array:
        rows = by_replica.reshape(self._replicas, -1)
        spare = self._blocks * LANES - self._replicas
        return np.pad(rows, ((0, spare), (0, 0))) if spare else rows

    def _write(self, target: Array, by_replica: Array) -> None:
        by_lane = self._padded(by_replica).reshape(self._blocks, LANES, -1).transpose(0, 2, 1)
        target.reshape(by_lane.shape)[:] = by_lane

    def _read(self, source: Array) -> Array:
        by_replica = source.reshape(self._blocks, -1, LANES).transpose(0, 2, 1).copy()
        return by_replica.reshape(self._blocks * LANES, -1)[: self._replicas]

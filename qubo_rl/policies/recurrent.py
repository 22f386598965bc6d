"""RLNMC's policy in torch: a memory for each variable, and attention within each factor."""

import warnings
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from qubo_rl.engines.hardware import Hardware, torch_threads
from qubo_rl.engines.sweeps.jumps import Observation
from qubo_rl.policies.actor import Actor, Memory
from qubo_rl.policies.neighbourhoods import Neighbourhoods
from qubo_rl.policies.weights import GLOBAL, HIDDEN, LOCAL, Weights
from qubo_rl.problems.arrays import Array

with warnings.catch_warnings(action="ignore"):  # it uses torch.jit.script, which is deprecated
    from torch_geometric.utils import scatter, softmax

# Where this share of all possible pairs occurs, two matrix products beat gathering the pairs'
# vectors, and need no more memory than that.
_DENSE_SHARE = 1 / LOCAL


class Graph(NamedTuple):
    """`Neighbourhoods` as index tensors."""

    size: int
    variables: Tensor  # of each pair
    neighbours: Tensor  # of each pair
    pairs: Tensor  # of each slot
    seats: Tensor  # of each slot
    seat_count: int
    degrees: Tensor  # of each pair's variable

    @classmethod
    def of(cls, graph: Neighbourhoods, device: torch.device | str) -> "Graph":
        first_pairs, neighbours, first_seats, first_slots, slots = (
            part.astype(np.int64) for part in graph
        )
        variables = np.repeat(np.arange(graph.size), np.diff(first_pairs))
        pairs = slots + np.repeat(first_pairs[:-1], np.diff(first_slots[first_seats]))
        seats = np.repeat(np.arange(len(first_slots) - 1), np.diff(first_slots))
        degrees = np.diff(first_seats)[variables].astype(np.float32)
        a, b, c, d, e = (
            torch.tensor(part, device=device)
            for part in (variables, neighbours, pairs, seats, degrees)
        )
        return cls(graph.size, a, b, c, d, len(first_slots) - 1, e)


class _Gru(nn.Module):
    """Unlike nn.GRUCell it has a bias on the input side only, as the published weights do."""

    def __init__(self, inputs: int, width: int) -> None:
        super().__init__()
        self.inputs = nn.Linear(inputs, 3 * width)
        self.memory = nn.Linear(width, 3 * width, bias=False)

    def forward(self, inputs: Tensor, memory: Tensor) -> Tensor:
        new, old = self.inputs(inputs).chunk(3, -1), self.memory(memory).chunk(3, -1)
        reset, update = torch.sigmoid(new[0] + old[0]), torch.sigmoid(new[1] + old[1])
        return torch.lerp(torch.tanh(new[2] + reset * old[2]), memory, update)


class RecurrentPolicy(nn.Module):
    """The paper's Figure 10. No weight depends on the size or the orders of the problem."""

    def __init__(self, weights: Weights) -> None:
        super().__init__()
        with torch.random.fork_rng([]):  # the caller's random state stays as it was
            self.local = _Gru(2, LOCAL)
            self.query, self.key, self.value, self.out = (nn.Linear(LOCAL, LOCAL) for _ in range(4))
            self.overall = _Gru(LOCAL + 2, GLOBAL)
            self.hidden, self.logit = nn.Linear(LOCAL + GLOBAL, HIDDEN), nn.Linear(HIDDEN, 1)
            self.critic = nn.Linear(GLOBAL, 1)
        self.load(weights)

    def load(self, weights: Weights) -> None:
        self.load_state_dict({name: torch.tensor(values.T) for name, values in weights.items()})

    def weights(self) -> Weights:
        return {name: part.cpu().numpy().T.copy() for name, part in self.state_dict().items()}

    def forward(
        self,
        graph: Graph,
        variables: Tensor,
        overall: Tensor,
        fresh: Tensor,
        memory: tuple[Tensor, Tensor],
    ) -> tuple[Tensor, Tensor, tuple[Tensor, Tensor]]:
        """Logits, values and the last memory, for inputs of [time, replicas, ...].

        The memory is cleared before each step that is `fresh`.
        """
        local, context = memory
        locals_, contexts = [], []
        for inputs, kept in zip(variables, ~fresh, strict=True):
            local = self.local(inputs, local * kept[:, None, None])
            locals_.append(local)
        embeddings = self._attend(graph, torch.cat(locals_)).unflatten(0, fresh.shape)
        pooled = torch.cat([embeddings.mean(dim=2), overall], dim=-1)
        for inputs, kept in zip(pooled, ~fresh, strict=True):
            context = self.overall(inputs, context * kept[:, None])
            contexts.append(context)
        summary = torch.stack(contexts)
        joined = torch.cat([embeddings, summary[:, :, None].expand(-1, -1, graph.size, -1)], dim=-1)
        logits = self.logit(self.hidden(joined).relu())
        return logits[..., 0], self.critic(summary)[..., 0], (local, context)

    def _attend(self, graph: Graph, memory: Tensor) -> Tensor:
        """Each variable's mean, over its factors, of the self-attention within that factor."""
        query, key, value = self.query(memory) / LOCAL**0.5, self.key(memory), self.value(memory)
        size, cells = graph.size, graph.variables * graph.size + graph.neighbours
        dense = len(cells) >= _DENSE_SHARE * size**2
        if dense:
            scores = (query @ key.mT).flatten(1).index_select(1, cells)
        else:
            scores = (query[:, graph.variables] * key[:, graph.neighbours]).sum(dim=-1)
        # With the batch last, each gather and scatter moves whole rows.
        by_slot = scores.T.contiguous().index_select(0, graph.pairs)
        attention = softmax(by_slot, graph.seats, num_nodes=graph.seat_count)
        shares = scatter(attention, graph.pairs, dim_size=len(cells)).T / graph.degrees
        if dense:
            matrix = shares.new_zeros(len(shares), size**2).index_copy(1, cells, shares)
            attended = matrix.unflatten(1, (size, size)) @ value
        else:
            messages = shares[..., None] * value[:, graph.neighbours]
            attended = scatter(messages, graph.variables, dim=1, dim_size=size)
        embeddings: Tensor = self.out(attended)
        return embeddings


class TorchActor(Actor):
    _memory: tuple[Tensor, ...]

    def __init__(
        self, weights: Weights, graph: Neighbourhoods, replicas: int, hardware: Hardware
    ) -> None:
        self._device, self._threads = hardware.device, hardware.thread_count
        self._policy = RecurrentPolicy(weights).to(self._device)
        self._graph = Graph.of(graph, self._device)
        shapes = (replicas, graph.size, LOCAL), (replicas, GLOBAL)
        self.restore(Memory(*(np.zeros(shape, dtype=np.float32) for shape in shapes)))

    def load(self, weights: Weights) -> None:
        self._policy.load(weights)

    def act(self, observation: Observation, fresh: Array) -> tuple[Array, Array]:
        inputs = (torch.tensor(part, device=self._device)[None] for part in (*observation, fresh))
        with torch.no_grad(), torch_threads(self._threads):
            logits, values, self._memory = self._policy(self._graph, *inputs, self._memory)
        return logits[0].cpu().numpy(), values[0].cpu().numpy()

    def memory(self) -> Memory:
        return Memory(*(part.cpu().numpy().copy() for part in self._memory))

    def restore(self, memory: Memory) -> None:
        self._memory = tuple(torch.tensor(part, device=self._device) for part in memory)

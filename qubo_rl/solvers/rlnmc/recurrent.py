"""RLNMC's policy in torch: a memory for each variable, and attention within each factor."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from qubo_rl.learning.policies.actor import Weights
from qubo_rl.learning.policies.network import State, load_weights
from qubo_rl.problems.factors import Ragged
from qubo_rl.solvers.rlnmc.neighbourhoods import Neighbourhoods
from qubo_rl.solvers.rlnmc.weights import GLOBAL, HIDDEN, LOCAL
from qubo_rl.system.geometric import scatter, softmax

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
        load_weights(self, weights)
        self._laid_out: tuple[Any, Graph] | None = None

    def forward(
        self, observations: dict[str, Tensor], graph: Any, memory: State | None
    ) -> tuple[Tensor, Tensor, State]:
        variables = observations["variables"]
        if self._laid_out is None or self._laid_out[0] is not graph:
            members, owners = graph["variable", "in", "factor"].edge_index.cpu().numpy()
            near = Neighbourhoods.of(variables.shape[1], Ragged(np.bincount(owners), members))
            self._laid_out = graph, Graph.of(near, variables.device)
        batch, size, _ = variables.shape
        blank = (batch, size, LOCAL), (batch, GLOBAL)
        local, context = memory or map(variables.new_zeros, blank)
        local = self.local(variables, local)
        embeddings = self._attend(self._laid_out[1], local)
        pooled = torch.cat([embeddings.mean(dim=1), observations["overall"]], dim=-1)
        context = self.overall(pooled, context)
        joined = torch.cat([embeddings, context[:, None].expand(-1, size, -1)], dim=-1)
        logits = self.logit(self.hidden(joined).relu())
        return logits[..., 0], self.critic(context)[..., 0], (local, context)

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

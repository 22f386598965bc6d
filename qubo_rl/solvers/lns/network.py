"""The policy of `lns`: messages between variables and rows, and a few weights for each step."""

import warnings
from typing import Any

import torch
from scipy import sparse
from torch import Tensor, nn

from qubo_rl.learning.episodes.lns.sketch import averages
from qubo_rl.learning.policies.network import seeded_layers
from qubo_rl.solvers.lns.actor import LAYERS, chances, scores
from qubo_rl.system.geometric import spmm


class Network(nn.ModuleDict):
    """Untrained, it is the vote, or else the relaxation. It has no critic: twins need none."""

    def __init__(self, seed: int) -> None:
        super().__init__(seeded_layers(LAYERS, {"chance": 0, "step": 0}, 1, seed))

    def forward(self, observations: dict[str, Tensor], graph: Any) -> tuple[Tensor, Tensor]:
        def layer(name: str, inputs: Tensor) -> Any:
            return self[name](inputs)

        if "averages" not in graph:
            graph.averages = _averages(graph)
        means = [lambda x, own=own: [spmm(each, x) for each in own] for own in graph.averages]
        logits = chances(layer, observations["variables"][0], observations["rows"][0], *means)
        outputs = scores(layer, logits, observations)
        return outputs, outputs.new_zeros(len(outputs))


def _averages(graph: Any) -> list[list[Tensor]]:
    """As sparse tensors: to the rows and to the variables, each signed and plain."""
    edges = graph[graph.edge_types[0]]
    shape = graph[graph.node_types[1]].num_nodes, graph["variable"].num_nodes
    values, ends = edges.edge_attr[:, 0].cpu().numpy(), edges.edge_index.flip(0).cpu().numpy()

    def tensor(matrix: Any) -> Tensor:
        parts = matrix.indptr, matrix.indices, matrix.data
        with warnings.catch_warnings(action="ignore"):  # that this layout is in beta
            return torch.sparse_csr_tensor(*parts, matrix.shape, device=edges.edge_attr.device)

    both = averages(sparse.coo_array((values, tuple(ends)), shape))
    return [[tensor(each), tensor(abs(each))] for each in both]

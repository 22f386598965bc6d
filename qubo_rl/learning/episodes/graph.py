"""A problem's factor graph, for torch-geometric."""

from typing import Any

import numpy as np
import torch

from qubo_rl.problems import FactorGraph
from qubo_rl.system.geometric import HeteroData


def hetero_data(graph: FactorGraph) -> Any:
    """Edges are sorted by factor. A sign is as in DIMACS: 1 where x = 1 satisfies the clause."""
    data = HeteroData()
    data["variable"].num_nodes, data["factor"].num_nodes = graph.size, len(graph.weights)
    data["factor"].weight = torch.tensor(graph.weights, dtype=torch.float32)
    ends = torch.tensor(np.stack([graph.factors.values, graph.factors.owners]))
    signs = torch.tensor(np.where(graph.negated | graph.spins, 1, -1), dtype=torch.float32)
    for kind, edges in (
        (("variable", "in", "factor"), ends),
        (("factor", "has", "variable"), ends.flip(0)),
    ):
        data[kind].edge_index, data[kind].edge_attr = edges, signs[:, None]
    return data

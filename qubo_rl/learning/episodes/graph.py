"""A problem's graph of variables, and of factors or rows, for torch-geometric."""

from typing import Any

import numpy as np
import torch
from scipy import sparse

from qubo_rl.exact import forms
from qubo_rl.exact.oracle import Oracle
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import Relaxation, Task
from qubo_rl.models import Constrained, Model
from qubo_rl.problems import FactorGraph, Problem, as_graph
from qubo_rl.search import Search
from qubo_rl.system.geometric import HeteroData


def graph_of(problem: Problem) -> Any:
    if isinstance(problem, Constrained):
        return model_graph(problem.view.problem, _relaxation(problem.view.problem))
    return hetero_data(as_graph(problem.function))


def _relaxation(model: Model) -> Relaxation | None:
    if forms.solver_for(model) != "highs":
        return None
    form = forms.form_of(model)
    lower, upper = form.tight_bounds(model)
    task = Task(lower, upper, is_relaxed=True)
    with Process() as process:
        found = (
            Oracle(process, Search.of(model), bool).ask(form.scaled.program, task).get("relaxed")
        )
    return None if found is None else form.in_own_units(found)


def model_graph(model: Model, relaxation: Relaxation | None) -> Any:
    """Costs are minimised. Without a relaxation, its values and reduced costs are 0."""
    data, size, entries = HeteroData(), model.num_variables, sparse.coo_array(model.rows)
    data["variable"].num_nodes, data["row"].num_nodes = size, len(model.low)
    columns = {
        "cost": model.sign * model.linear,
        "lower": model.lower,
        "upper": model.upper,
        "continuous": model.is_continuous,
        "relaxed": np.zeros(size) if relaxation is None else relaxation.x[:size],
        "reduced_cost": np.zeros(size) if relaxation is None else relaxation.reduced[:size],
    }
    for kind, own in ("variable", columns), ("row", {"low": model.low, "high": model.high}):
        for name, values in own.items():
            data[kind][name] = torch.tensor(values, dtype=torch.float32)
    _link(data, "row", np.stack([entries.col, entries.row]), entries.data)
    return data


def _link(data: Any, kind: str, ends: Any, values: Any) -> None:
    edges, attributes = torch.tensor(ends, dtype=torch.int64), torch.tensor(values).float()[:, None]
    for name, own in (("variable", "in", kind), edges), ((kind, "has", "variable"), edges.flip(0)):
        data[name].edge_index, data[name].edge_attr = own, attributes


def hetero_data(graph: FactorGraph) -> Any:
    """Edges are sorted by factor. A sign is as in DIMACS: 1 where x = 1 satisfies the clause."""
    data = HeteroData()
    data["variable"].num_nodes, data["factor"].num_nodes = graph.size, len(graph.weights)
    data["factor"].weight = torch.tensor(graph.weights, dtype=torch.float32)
    signs = np.where(graph.negated | graph.spins, 1, -1)
    _link(data, "factor", np.stack([graph.factors.values, graph.factors.owners]), signs)
    return data

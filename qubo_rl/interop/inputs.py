"""Other libraries' objects as problems. No library is imported that the user has not."""

import sys
from importlib import import_module
from typing import Any

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays
from qubo_rl.problems.base import Problem
from qubo_rl.problems.ising import Ising
from qubo_rl.problems.maxcut import MaxCut
from qubo_rl.problems.polynomials import PSpin, Pubo
from qubo_rl.problems.qubo import Qubo

# A library's module and class, and our module that reads it.
_MODELS = (
    ("dimod", "ConstrainedQuadraticModel", "cqm"),
    ("dimod", "DiscreteQuadraticModel", "dqm"),
    ("pulp", "LpProblem", "pulp"),
    ("pyomo.core.base.block", "BlockData", "pyomo"),
    ("pyomo.core.kernel.block", "IBlock", "pyomo"),  # which is refused there
    ("docplex.mp.model", "Model", "docplex"),
    ("qiskit_optimization", "QuadraticProgram", "qiskit"),
)


def _is(value: object, library: str, name: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(library), name, ()))


def as_problem(problem: Any) -> Problem:
    """A graph as Max-Cut, a problem or a library's model as itself, and the rest as a Qubo."""
    if isinstance(problem, Problem):
        return problem
    if isinstance(problem, str) or hasattr(problem, "__fspath__"):
        raise InputError(f"to solve a file, pass qubo_rl.read({str(problem)[:80]!r})")
    if _is(problem, "networkx", "Graph"):
        return _from_graph(problem)
    if _is(problem, "dimod", "BinaryQuadraticModel"):
        return _from_model(problem)
    for library, name, reader in _MODELS:
        if _is(problem, library, name):
            model: Problem = import_module(f"qubo_rl.interop.{reader}").model_of(problem)
            return model
    if _is(problem, "dimod", "QuadraticModel"):
        cqm = sys.modules["dimod"].CQM()
        cqm.set_objective(problem)
        return as_problem(cqm)
    if _is(problem, "dimod", "BinaryPolynomial"):
        return (PSpin if problem.vartype.name == "SPIN" else Pubo)(problem)
    if type(problem).__module__.startswith("dimod."):
        kinds = "a BinaryQuadraticModel or a ConstrainedQuadraticModel"
        raise InputError(f"a {type(problem).__name__} must first become {kinds}")
    if _is(problem, "pandas", "DataFrame"):
        return _from_frame(problem)
    return Qubo(problem)


def _from_graph(graph: Any) -> MaxCut:
    if graph.is_directed():
        raise InputError("Max-Cut needs an undirected graph; pass graph.to_undirected()")
    index = {node: at for at, node in enumerate(graph)}
    edges = list(graph.edges(data="weight", default=1))
    ends = [(index[one], index[other]) for one, other, _ in edges]
    problem = MaxCut(len(index), ends, [weight for *_, weight in edges])
    problem.labels = list(index)
    return problem


def _from_model(model: Any) -> Qubo | Ising:
    labels = list(model.variables)
    linear, (rows, columns, weights), offset = model.to_numpy_vectors(variable_order=labels)
    size = len(labels)
    problem: Qubo | Ising
    couplings = arrays.from_triples(size, rows, columns, weights)
    if model.vartype.name == "SPIN":
        problem = Ising(linear, couplings, offset)
    else:
        problem = Qubo(
            couplings + arrays.from_triples(size, range(size), range(size), linear), offset
        )
    problem.labels = labels
    return problem


def _from_frame(frame: Any) -> Qubo:
    """Where rows and columns have the same labels, they are matched by those."""
    labels = list(frame.columns)
    distinct = len(set(labels)) == len(labels)
    matched = distinct and len(frame) == len(labels) and set(frame.index) == set(labels)
    problem = Qubo((frame.loc[labels] if matched else frame).to_numpy())
    problem.labels = labels if distinct else None
    return problem

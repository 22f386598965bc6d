"""Tightening a model's bounds by what its rows imply."""

from qubo_rl.models import Model, rewriting
from qubo_rl.models.modelling import as_model
from qubo_rl.presolve import singletons
from qubo_rl.problems import Problem, View


def tight_model(problem: Problem) -> View[Model]:
    """The problem as a model for the rows engine, within the bounds that its rows imply."""
    view = as_model(problem)
    view = view.then(rewriting.searchable(view.problem))
    fewer = singletons.view(view.problem)
    if fewer is not None:
        view = view.then(fewer)
    return view._replace(problem=tightened(view.problem) or view.problem)


def tightened(model: Model) -> Model | None:
    """With the same feasible states, or None where it is plain that there are none."""
    if model.tight_bounds is None:
        return None
    lower, upper = model.tight_bounds
    is_same = (lower == model.lower).all() and (upper == model.upper).all()
    return model if is_same else model.with_bounds(lower, upper)

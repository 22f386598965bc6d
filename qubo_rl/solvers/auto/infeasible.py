"""Other forms of a model that has no feasible answer, in which its rows may be broken."""

import numpy as np
from scipy import sparse

from qubo_rl.models import Model, rewriting
from qubo_rl.models.extension import Extension
from qubo_rl.problems import Array, View


def least_broken(model: Model) -> View[Model]:
    """Its states may break any row, and its cost is by how much they do in all."""
    other = without_cost(model)
    rewriting.with_excess(other, model, model.hard, np.ones(len(model.low)))
    other.dropped = np.flatnonzero(~model.hard)
    return other.view()


def as_broken_as(model: Model, x: Array, any_rows: bool) -> View[Model]:
    """Its states may break any rows, or else those that this one does, but by no more in all."""
    other, excess = Extension(model), model.excess(1.0 * x) * model.hard
    new = rewriting.with_excess(other, model, model.hard if any_rows else excess > 0, 0 * excess)
    other.upper[new] = other.upper[new].clip(max=np.ceil(excess.sum()))
    other.add(other.rows(-np.inf, excess.sum()), new, 1)
    return other.view()


def without_cost(model: Model) -> Extension:
    other = Extension(model)
    other.linear, other.offset = 0 * model.linear, 0
    other.quadratic = sparse.csr_array(model.quadratic.shape)
    return other

"""The ways in which a user may give states of a problem."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.models.model import Model
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.assignment import Assignment
from qubo_rl.problems.base import Problem


def as_bits(problem: Problem, given: Any) -> Array:
    """[states, variables], from one state or from a list of them.

    A state is bits, spins or a model's values, a dict of those by label, a Result, or a tour
    or a permutation.
    """
    given = arrays.from_tensor(given)
    is_list = isinstance(given, list | tuple) or np.ndim(given) > 1
    several = is_list and len(given) > 0 and not np.isscalar(given[0])
    return np.stack([_one(problem, each) for each in (given if several else [given])])


def by_label(problem: Problem, labels: Sequence[Hashable] | None, x: Any) -> Any:
    """An earlier answer as a dict. It stays in order if it shares no label with the problem."""
    given = dict(zip(labels or range(len(x)), x, strict=False))
    is_named = labels is not None or problem.labels is not None
    own = problem.labels or range(problem.num_variables)
    return given if is_named and not given.keys().isdisjoint(own) else x


def _one(problem: Problem, state: Any) -> Array:
    size = problem.num_variables
    if hasattr(state, "x"):
        state = by_label(problem, getattr(state, "labels", None), state.x)
    if isinstance(state, Mapping):
        labels = problem.labels or range(size)
        for label in labels:
            if label not in state:
                raise InputError(f"the initial state has no value for {label!r}")
        state = [state[label] for label in labels]
    values = arrays.weights(state, "the initial state")
    if isinstance(problem, Assignment) and values.ndim == 1 and len(values) != size:
        return problem.bits_of(values)
    if values.shape != (size,):
        raise InputError(f"the initial state must have {size} values, not shape {values.shape}")
    if isinstance(problem, Model):
        return problem.state(np.where(problem.spins & (values == -1), 0, values))
    in_spins = problem.spins and (np.abs(values) == 1).all()
    if not (in_spins or ((values == 0) | (values == 1)).all()):
        allowed = "0 and 1, or -1 and 1" if problem.spins else "0 and 1"
        raise InputError(f"the initial state must hold only {allowed}")
    return (values > 0).astype(np.int8)


def from_values(model: Model, values: Sequence[float | None]) -> Array:
    """A start from what a library's variables hold, which may be nothing, NaN or out of bounds."""
    return model.nearest(np.nan_to_num(np.array(values, dtype=np.float64), posinf=0, neginf=0))

"""The ways in which a user may give states of a problem."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.models.model import Model
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.assignment import Assignment
from qubo_rl.problems.base import Problem


class Start(NamedTuple):
    """Where the user's states say nothing of a variable, it has the problem's own start."""

    states: Array  # [states, variables]
    is_known: Array  # for each variable, in the first state
    is_whole: Array  # for each variable, whether it is an integer
    moved: Array  # marks the first state's values that were outside their bounds
    gone: int = 0  # its names that the problem lacks

    @classmethod
    def of(cls, problem: Problem, x: Array) -> "Start":
        every = np.ones(len(x), dtype=bool)
        return cls(
            x[None], every, ~problem.is_continuous if isinstance(problem, Model) else every, ~every
        )

    def report(self, x: Array) -> dict[str, Any]:
        """How much of it was used, and how many of its integers this answer has changed."""
        changed = self.is_known & self.is_whole & ((x != self.states[0]) | self.moved)
        counts = {"used": self.is_known.sum(), "missing": (~self.is_known).sum(), "gone": self.gone}
        return {
            "start": {key: int(each) for key, each in counts.items()},
            "changed": int(changed.sum()),
        }


def start_of(problem: Problem, given: Any) -> Start:
    """From one state or from a list of them.

    A state is bits, spins or a model's values, a dict of some of those by label, a Result, or a
    tour or a permutation.
    """
    if isinstance(given, Start):
        return given
    given = arrays.from_tensor(given)
    is_list = isinstance(given, list | tuple) or np.ndim(given) > 1
    several = is_list and len(given) > 0 and not np.isscalar(given[0])
    starts = [_one(problem, each) for each in (given if several else [given])]
    return starts[0]._replace(states=np.concatenate([each.states for each in starts]))


def as_bits(problem: Problem, given: Any) -> Array:
    """[states, variables], from whole states."""
    start = start_of(problem, given)
    if not start.is_known.all():
        label = (problem.labels or range(problem.num_variables))[int(np.argmin(start.is_known))]
        raise InputError(f"the state has no value for {label!r}")
    return start.states


def by_place(problem: Problem, given: Mapping[Any, Any]) -> tuple[dict[int, Any], list[Any]]:
    """The values by index, and the keys that name no variable. None and NaN are no values.

    A key is a label, that label as text, or a library's variable of that name.
    """
    labels = problem.labels or range(problem.num_variables)
    places: dict[Hashable, int] = {str(label): at for at, label in enumerate(labels)}
    places |= {label: at for at, label in enumerate(labels)}
    values, gone = {}, []
    for key, value in given.items():
        at = places.get(key) if isinstance(key, Hashable) else None
        at = places.get(getattr(key, "name", None)) if at is None else at
        if at is None:
            gone.append(key)
        elif value is not None and value == value:
            values[at] = value
    return values, gone


def by_label(problem: Problem, labels: Sequence[Hashable] | None, x: Any) -> Any:
    """An earlier answer as a dict. It stays in order if it shares no label with the problem."""
    given = dict(zip(labels or range(len(x)), x, strict=False))
    is_named = labels is not None or problem.labels is not None
    own = problem.labels or range(problem.num_variables)
    return given if is_named and not given.keys().isdisjoint(own) else x


def _one(problem: Problem, state: Any) -> Start:
    if hasattr(state, "x"):
        state = by_label(problem, getattr(state, "labels", None), state.x)
    if not isinstance(state, Mapping):
        return Start.of(problem, _whole(problem, state))
    known, gone = by_place(problem, state)
    if gone and not known:
        raise InputError(f"the initial state names none of the variables; it has {gone[0]!r}")
    return named(problem, known)._replace(gone=len(gone))


def named(problem: Problem, known: Mapping[int, Any]) -> Start:
    """From some values by index. A model's bounds may have changed since, so those are moved."""
    is_known = np.isin(np.arange(problem.num_variables), list(known))
    given = arrays.weights([known[at] for at in sorted(known)], "the initial state")
    if given.ndim != 1:
        raise InputError("each value of a state must be one number")
    values = problem.start.astype(np.result_type(given, problem.start))
    values[is_known] = given
    values = np.where(problem.spins & (values == -1), 0, values)
    if not isinstance(problem, Model):
        return Start.of(problem, _whole(problem, values))._replace(is_known=is_known)
    inside = values.clip(problem.lower, problem.upper)
    return Start.of(problem, problem.state(inside))._replace(
        is_known=is_known, moved=abs(inside - values) > 0.5
    )


def _whole(problem: Problem, state: Any) -> Array:
    size = problem.num_variables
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


def from_values(model: Model, values: Sequence[float | None]) -> Start:
    """From what a library's variables hold, which may be nothing, NaN, or a relaxation's values."""
    given = np.array(values, dtype=np.float64)
    given = np.where(model.is_continuous, given, np.rint(given))
    return named(model, {int(at): given[at] for at in np.flatnonzero(np.isfinite(given))})

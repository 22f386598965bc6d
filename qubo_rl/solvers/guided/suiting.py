"""Where the packaged guide gains. The numbers were tuned on generated problems."""

from typing import TypeGuard

import numpy as np

from qubo_rl.problems import FactorGraph, Qubo, arrays

# With more neighbours than this, it gains only on a cut with uneven couplings, or by penalties.
MOST_DEGREE, UNEVEN, _MOST_PENALISED = 30, 0.2, 150
_MOST_DENSE = 3000  # variables of a dense QUBO, as describing them copies its couplings
# It loses where the temperatures span more than this because of slack bits, as in a compiled model.
# Heavy-tailed couplings span as much, but there one of them is most of a variable's norm.
_WIDEST_COOLING, _DOMINANT = 1000, 0.62
MOST_TERMS = 100  # that hold a variable, beyond which all are alike, as in a dense QUBO
_MOST_CONTRAST = 5  # of longer terms, beyond which plain annealing is level or ahead


def field_spread(qubo: Qubo) -> float:
    """The deviation of the logarithms of the couplings' norms."""
    squares = _squares(qubo)
    return float(np.log(squares[squares > 0]).std() / 2) if squares.any() else 0.0


def terms_per_variable(graph: FactorGraph) -> float:
    return float(graph.factors.lengths.sum() / graph.size)


def suits(function: object, cooling: float, contrast: float = 1.0) -> bool:
    """`cooling` is the first temperature over the last, and `contrast` is `Scales.contrast`."""
    if not isinstance(function, Qubo):
        is_too_uneven = _is_higher_order(function) and contrast > _MOST_CONTRAST
        return cooling <= _WIDEST_COOLING and not is_too_uneven
    qubo, degree = function, function.storage.values.size / max(function.num_variables, 1)
    if not qubo.is_sparse and qubo.num_variables > _MOST_DENSE:
        return False
    if qubo.is_symmetric:
        return degree <= MOST_DEGREE or field_spread(qubo) > UNEVEN
    if degree <= MOST_DEGREE:
        return cooling <= _WIDEST_COOLING or _top_share(qubo) > _DOMINANT
    return cooling <= _WIDEST_COOLING and qubo.is_penalised and degree <= _MOST_PENALISED


def suits_rlsa(function: object, shape: str) -> bool:
    """Whether its policy is level with the guide and the schedule, or far ahead."""
    if not _is_higher_order(function):
        return False
    return shape == "geometric" or terms_per_variable(function) > MOST_TERMS


def _is_higher_order(function: object) -> TypeGuard[FactorGraph]:
    return isinstance(function, FactorGraph) and function.order > 2


def _squares(qubo: Qubo) -> arrays.Array:
    values = qubo.storage.values.astype(np.float64)
    return arrays.row_sums(values * values)


def _top_share(qubo: Qubo) -> float:
    """Of a variable's largest coupling in their norm, on average."""
    tops, norms = abs(qubo.storage.values.astype(np.float64)).max(axis=1), _squares(qubo) ** 0.5
    tops = tops.toarray() if qubo.is_sparse else tops
    return float(np.mean(tops / np.where(norms > 0, norms, np.inf)))

"""dimod's ConstrainedQuadraticModel as a Model."""

from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems.arrays import Matrix
from qubo_rl.problems.model import Model


def model_of(cqm: Any) -> Model:
    """A spin s becomes the bit (s + 1) / 2."""
    labels, rows = list(cqm.variables), list(cqm.constraints.values())
    index, size = {label: at for at, label in enumerate(labels)}, len(labels)
    kinds = np.array([cqm.vartype(label).name for label in labels], dtype=str)
    for at in np.flatnonzero(kinds == "REAL")[:1]:
        raise InputError(f"the variable {labels[at]!r} is continuous, which is not supported")
    for name, row in cqm.constraints.items():
        if any(row.lhs.quadratic.values()):
            raise InputError(f"the row {name!r} is quadratic, which is not supported")
    spins = kinds == "SPIN"
    scale, shift = sparse.diags_array(1.0 + spins, shape=(size, size)), -1.0 * spins

    terms = [(index[a], index[b], bias) for a, b, bias in cqm.objective.iter_quadratic()]
    quadratic = _matrix(terms, size, size)
    linear = _linear([cqm.objective], index).toarray()[0]
    matrix = _linear([row.lhs for row in rows], index)
    sides = np.array([row.rhs - row.lhs.offset for row in rows], dtype=float) - matrix @ shift
    senses = np.array([row.sense.value for row in rows], dtype=str)
    model = Model(
        scale @ quadratic @ scale,
        matrix @ scale,
        np.where(senses == "<=", -np.inf, sides),
        np.where(senses == ">=", np.inf, sides),
        linear=scale @ (linear + (quadratic + quadratic.T) @ shift),
        offset=cqm.objective.offset + shift @ (linear + quadratic @ shift),
        lower=np.where(spins, 0, [cqm.lower_bound(label) for label in labels]),
        upper=[cqm.upper_bound(label) for label in labels],
        labels=labels,
        row_names=list(map(str, cqm.constraints)),
        soft=[row.lhs.weight() if row.lhs.is_soft() else np.inf for row in rows],
        squared=[row.lhs.is_soft() and row.lhs.penalty() == "quadratic" for row in rows],
    )
    model.spins = spins if spins.any() else False
    return model


def _linear(sums: list[Any], index: dict[Any, int]) -> Matrix:
    terms = [
        (row, index[label], bias)
        for row, each in enumerate(sums)
        for label, bias in each.iter_linear()
    ]
    return _matrix(terms, len(sums), len(index))


def _matrix(terms: list[tuple[int, int, float]], rows: int, columns: int) -> Matrix:
    table = np.array(terms, dtype=np.float64).reshape(-1, 3)
    return sparse.csr_array((table[:, 2], tuple(table[:, :2].T.astype(np.int64))), (rows, columns))

"""The best continuous values near a state, with its integers fixed."""

import contextlib
import warnings
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.engines.rows.tables import FURTHEST
from qubo_rl.problems import Array, Model
from qubo_rl.solvers.auto.highs.oracle import Oracle
from qubo_rl.solvers.auto.highs.scaling import Scaled, cost_unit

_MOST_VARIABLES, _MOST_ENTRIES = 300, 500_000  # of a problem that SLSQP takes, as it is dense
_ROUNDS, _SETTLED = 200, 1e-13  # of SLSQP; and the change of the scaled cost at which it ends


class _Stopped(Exception): ...


def polished(model: Model, x: Array, oracle: Oracle, is_convex: bool, **options: Any) -> Array:
    """It may be no better, and may break rows. `options` are for HiGHS."""
    free, rows = np.flatnonzero(model.is_continuous), np.flatnonzero(model.is_mixed)
    pairs = sparse.csr_array(model.sign * (model.quadratic + model.quadratic.T))
    is_small = len(free) <= _MOST_VARIABLES and len(free) * len(rows) <= _MOST_ENTRIES
    is_linear = not model.is_mixed[model.products.row].any()
    x, hessian = 1.0 * x, pairs[free][:, free]
    if len(free) and is_linear and (is_convex or not hessian.nnz):
        rest = x * ~model.is_continuous
        cost, loads = (model.sign * model.linear + pairs @ rest)[free], model.loads(rest)[rows]
        unit = cost_unit(np.append(cost, hessian.diagonal()))
        sides = model.low[rows] - loads, model.high[rows] - loads
        own = Scaled(model.rows[rows][:, free], *sides, cost / unit, np.ones(len(free), dtype=bool))
        if hessian.nnz:
            own = own._replace(hessian=sparse.triu(hessian / unit, format="csr"))
        answer = oracle.solve(own, model.lower[free], model.upper[free], **options)
        x[free] = x[free] if answer.x is None else answer.x
        if answer.status == "kInfeasible" or not hessian.nnz:
            return model.nearest(x)
    if len(free) and is_small:
        with contextlib.suppress(_Stopped):
            x = _by_slsqp(model, x, pairs, oracle)
    return model.nearest(x)


def _by_slsqp(model: Model, start: Array, pairs: Any, oracle: Oracle) -> Array:
    from scipy.optimize import Bounds, NonlinearConstraint, minimize  # slow to import

    free, linear = np.flatnonzero(model.is_continuous), model.sign * model.linear
    is_bound = model.is_mixed & (np.isfinite(model.low) | np.isfinite(model.high))
    unit = abs(linear + pairs @ start)[free].max() or 1

    def whole(values: Array) -> Array:
        if oracle.is_over():
            raise _Stopped
        x = start.copy()
        x[free] = values
        return x

    def cost(values: Array) -> tuple[float, Array]:
        x = whole(values)
        slope = linear + pairs @ (x + start) / 2  # a difference from the start keeps more digits
        return float(slope @ (x - start) / unit), (linear + pairs @ x)[free] / unit

    def constraint(rows: Array) -> Any:
        plain, (row, one, other, value) = model.rows[rows][:, free].toarray(), model.products

        def slopes(values: Array) -> Array:
            x, ends = whole(values), (np.tile(row, 2), np.append(one, other))
            own = np.append(value * x[other], value * x[one])
            return np.asarray(
                plain + sparse.csr_array((own, ends), model.rows.shape)[rows][:, free]
            )

        sides = model.low[rows], model.high[rows]
        return NonlinearConstraint(lambda each: model.loads(whole(each))[rows], *sides, slopes)

    is_equal = model.low == model.high
    groups = (np.flatnonzero(is_bound & each) for each in (is_equal, ~is_equal))
    with warnings.catch_warnings(action="ignore"):  # it says when it steps outside the bounds
        found = minimize(
            cost,
            start[free],
            jac=True,
            method="SLSQP",
            bounds=Bounds(*(each[free] for each in model.box(FURTHEST))),
            constraints=[constraint(rows) for rows in groups if len(rows)],
            options={"maxiter": _ROUNDS, "ftol": _SETTLED},
        )
    return whole(found.x) if np.isfinite(found.x).all() else start

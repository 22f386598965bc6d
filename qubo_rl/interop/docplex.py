"""docplex's Model as a Model."""

import math
from typing import Any

from qubo_rl.models.draft import Draft, sides
from qubo_rl.models.model import Model

_SIDES = {"LE": (-math.inf, 0), "GE": (0, math.inf), "EQ": (0, 0)}


def model_of(model: Any) -> Model:
    if not model.has_multi_objective():  # a function makes its helpers when it is first read
        _add(Draft(), None, model.objective_expr)
    draft, variables = Draft(), list(model.iter_variables())
    for variable in variables:
        at = draft.add_variable(variable.index, variable.lb, variable.ub)
        code = variable.vartype.cplex_typecode
        if code in "BIN":
            draft.integers.add(at)
        if code in "SN":
            draft.semi.add(at)
    if model.has_multi_objective():
        draft.refuse("several objectives", model.name)
    else:
        draft.sense = "min" if model.is_minimized() else "max"
        draft.offset = _add(draft, None, model.objective_expr)
    for row in (*model.iter_constraints(), *model.iter_lazy_constraints()):
        _add_row(draft, row, row.name or f"c{len(draft.row_names) + 1}")
    for each in model.iter_pwl_constraints():
        draft.refuse("piecewise-linear functions", each.name or str(each)[:40])
    for sos in model.iter_sos():
        columns = (draft.columns[each.index] for each in sos.iter_variables())
        draft.add_set(sos.name, sos.sos_type.value, zip(sos.weights, columns, strict=True))
    names = [each.name or each.lp_name for each in variables]
    is_unique = len(set(names)) == len(names)  # docplex lets names repeat
    return draft.model(names if is_unique else [f"{name}#{at}" for at, name in enumerate(names)])


def _add_row(draft: Draft, row: Any, name: str) -> None:
    at, kind = len(draft.row_names), type(row).__name__
    if kind in ("IndicatorConstraint", "IfThenConstraint"):
        draft.indicators[at] = draft.columns[row.binary_var.index], row.active_value
        _add_row(draft, row.linear_constraint, name)
    elif kind == "RangeConstraint":
        draft.add_row(name, *sides(row.lb, row.ub), _add(draft, at, row.expr))
    elif kind in ("LinearConstraint", "QuadraticConstraint"):
        constant = _add(draft, at, row.left_expr) + _add(draft, at, row.right_expr, -1)
        draft.add_row(name, *_SIDES[row.sense.name], constant)
    else:
        draft.refuse(f"rows of the kind {kind}", name)


def _add(draft: Draft, row: int | None, expression: Any, sign: int = 1) -> float:
    """Returns the constant."""
    columns, is_quadratic = draft.columns, expression.is_quad_expr()
    linear = expression.get_linear_part() if is_quadratic else expression
    pairs = expression.iter_quad_triplets() if is_quadratic else ()
    draft.add_terms(
        row,
        ((columns[each.index], sign * value) for each, value in linear.iter_terms()),
        ((columns[one.index], columns[other.index], sign * value) for one, other, value in pairs),
    )
    return float(sign * linear.get_constant())

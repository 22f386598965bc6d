"""A Pyomo model as a Model."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables, replace_expressions
from pyomo.repn import generate_standard_repn

from qubo_rl.errors import InputError
from qubo_rl.models import feasibility, rounding
from qubo_rl.models.draft import Draft, sides
from qubo_rl.models.model import Model

# Other kinds of component would be passed over in silence.
_KNOWN = {
    *("Block", "Var", "Objective", "Constraint", "SOSConstraint", "Piecewise", "Param"),
    *("Set", "RangeSet", "SetOf", "Expression", "Suffix", "BooleanVar", "Port"),
    *("BuildAction", "BuildCheck"),
    "ContinuousSet",  # until that is discretised, its DerivativeVar is refused
}


def model_of(block: Any) -> Model:
    return Reading(block).model


class Reading:
    """`variables` are Pyomo's, in the model's order. A fixed one is a constant, as in Pyomo."""

    def __init__(self, block: Any) -> None:
        if not isinstance(block, BlockData):
            kind = f"{type(block).__module__}.{type(block).__name__}"
            raise InputError(f"this is a {kind}; pass a model or a block of pyomo.environ")
        if not block.parent_component().is_constructed():
            raise InputError("this Pyomo model is abstract; pass its create_instance()")
        self._draft, self.variables = Draft(), list[Any]()
        draft = self._draft
        for kind in block.collect_ctypes(active=True):
            if kind.__name__ not in _KNOWN:
                for each in block.component_data_objects(kind, active=True):
                    draft.refuse(f"{kind.__name__} components, to be transformed first", each.name)
        for at, goal in enumerate(block.component_data_objects(pyo.Objective, active=True)):
            if at:
                draft.refuse("further objectives", goal.name)
            draft.sense = "min" if goal.is_minimizing() else "max"
            draft.offset = self._add(goal, goal.expr, None)
        for row in block.component_data_objects(pyo.Constraint, active=True):
            self._add_row(row)
        for sos in block.component_data_objects(pyo.SOSConstraint, active=True):
            if sos.level not in (1, 2):
                draft.refuse("sets of an order above 2", sos.name)
                continue
            members = ((weight, self._column(each)) for each, weight in sos.get_items())
            draft.add_set(sos.name, sos.level, members)
        self.model = draft.model([each.name for each in self.variables])

    def _column(self, variable: Any) -> int:
        draft = self._draft
        if id(variable) not in draft.columns:
            self.variables.append(variable)
            bounds = (variable.value,) * 2 if variable.fixed else variable.bounds
            at = draft.add_variable(id(variable), *bounds)
            if variable.is_integer():
                draft.integers.add(at)
            elif not variable.is_continuous():
                draft.refuse("variables whose domain is no range", variable.name)
        return draft.columns[id(variable)]

    def _add_row(self, row: Any) -> None:
        draft, first = self._draft, len(self._draft.entries.values)
        at = draft.add_row(
            row.name, *sides(row.lb, row.ub), self._add(row, row.body, len(draft.row_names))
        )
        has_fixed_real = any(each.fixed and not each.is_integer() for each in self._named)
        if has_fixed_real and all(each.fixed or each.is_integer() for each in self._named):
            # It keeps the tolerance that it had before those were fixed, perhaps at noisy values.
            own, slack = np.array([draft.low[at], draft.high[at]]), feasibility.CONTINUOUS
            if rounding.is_whole(np.array(draft.entries.values[first:])).all():
                draft.low[at], draft.high[at] = rounding.snapped(own, slack)
            else:
                draft.low[at], draft.high[at] = own[0] - slack, own[1] + slack

    def _add(self, owner: Any, expression: Any, row: int | None) -> float:
        """Returns the constant. `_named` is then the expression's variables."""
        self._named = list(identify_variables(expression))
        nearly_whole = {id(each): round(each.value) for each in self._named if _is_off(each)}
        if nearly_whole:
            expression = replace_expressions(expression, nearly_whole)
        terms = generate_standard_repn(expression, quadratic=True)
        if terms.nonlinear_expr is not None:
            self._draft.refuse("expressions that are neither linear nor quadratic", owner.name)
        pairs = zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True)
        self._draft.add_terms(
            row,
            zip(map(self._column, terms.linear_vars), terms.linear_coefs, strict=True),
            ((self._column(one), self._column(other), value) for (one, other), value in pairs),
        )
        for each in self._named:  # one whose coefficient is 0 needs a value too
            if not each.fixed:
                self._column(each)
        return float(terms.constant)


def _is_off(variable: Any) -> bool:
    """Whether it is an integer that is fixed at another solver's answer, just beside its value."""
    if not (variable.fixed and variable.is_integer() and variable.value is not None):
        return False
    return bool(0 < abs(variable.value - np.rint(variable.value)) <= feasibility.INTEGER)

"""A Pyomo model as a Model."""

from typing import Any

import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from qubo_rl.errors import InputError
from qubo_rl.problems.draft import Draft, sides
from qubo_rl.problems.model import Model

# Other kinds of component would be passed over in silence.
_KNOWN = {
    "Block",
    "Var",
    "Objective",
    "Constraint",
    "SOSConstraint",
    "Piecewise",
    "Set",
    "RangeSet",
}
_KNOWN |= {
    "SetOf",
    "Param",
    "Expression",
    "Suffix",
    "BooleanVar",
    "BuildAction",
    "BuildCheck",
    "Port",
}


def model_of(block: Any) -> Model:
    return Reading(block).model


class Reading:
    """`variables` are Pyomo's, in the model's order. A fixed one is a constant, as in Pyomo."""

    def __init__(self, block: Any) -> None:
        if not block.is_constructed():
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
            constant = self._add(row, row.body, len(draft.row_names))
            draft.add_row(row.name, *sides(row.lb, row.ub), constant)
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

    def _add(self, owner: Any, expression: Any, row: int | None) -> float:
        """Returns the constant."""
        terms = generate_standard_repn(expression, quadratic=True)
        if terms.nonlinear_expr is not None:
            self._draft.refuse("expressions that are neither linear nor quadratic", owner.name)
        pairs = zip(terms.quadratic_vars, terms.quadratic_coefs, strict=True)
        self._draft.add_terms(
            row,
            zip(map(self._column, terms.linear_vars), terms.linear_coefs, strict=True),
            ((self._column(one), self._column(other), value) for (one, other), value in pairs),
        )
        return float(terms.constant)

"""Qiskit Optimization's QuadraticProgram as a Model."""

from typing import Any

from qubo_rl.models.draft import Draft, sides
from qubo_rl.models.model import Model


def model_of(program: Any) -> Model:
    draft = Draft()
    for variable in program.variables:
        at = draft.add_variable(variable.name, variable.lowerbound, variable.upperbound)
        if variable.vartype.name != "CONTINUOUS":
            draft.integers.add(at)
    draft.sense = "min" if program.objective.sense.name == "MINIMIZE" else "max"
    draft.offset = program.objective.constant
    _add(draft, None, program.objective)
    for row in (*program.linear_constraints, *program.quadratic_constraints):
        low, high = (None if row.sense.name == name else row.rhs for name in ("LE", "GE"))
        _add(draft, draft.add_row(row.name, *sides(low, high)), row)
    return draft.model()


def _add(draft: Draft, row: int | None, terms: Any) -> None:
    pairs = terms.quadratic.to_dict().items() if hasattr(terms, "quadratic") else ()
    draft.add_terms(row, terms.linear.to_dict().items(), ((*ends, each) for ends, each in pairs))

"""Naming the rows of an infeasible model that cannot hold together."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qubo_rl.exact import forms
from qubo_rl.exact.oracle import Oracle
from qubo_rl.exact.task import Status, Task
from qubo_rl.models import Model, bounds
from qubo_rl.problems import Array
from qubo_rl.solvers.auto import enumeration
from qubo_rl.solvers.auto.infeasible import without_cost

_TRIAL = 0.5  # seconds for a solver, on each set of rows


def conflict(model: Model, oracle: Oracle) -> tuple[list[str], bool]:
    """Their names, and whether it is shown that no row can be spared.

    A row goes only if the rest is proved infeasible too, so the set is a conflict whenever the
    time runs out.
    """
    rows = np.flatnonzero(model.hard)
    if bounds.implied(model) is None:  # which is far quicker to ask than a solver
        rows, _ = _reduced(rows, partial(_by_bounds, model), oracle)
    else:
        fewer = _certificate(model, rows, oracle)
        if len(fewer) < len(rows) and _status(model, oracle, fewer) == "infeasible":
            rows = fewer
    rows, is_minimal = _reduced(rows, partial(_status, model, oracle), oracle)
    return list(dict.fromkeys(map(model.row_name, rows))), is_minimal


def _only(model: Model, rows: Array) -> Model:
    other = without_cost(model)
    other.dropped = np.setdiff1d(np.arange(len(model.low)), rows)
    found: Model = other.view().problem
    return found


def _certificate(model: Model, rows: Array, oracle: Oracle) -> Array:
    """Where even the linear relaxation is infeasible, one LP names the rows that make it so."""
    if model.has_logic or model.products.size or enumeration.can_enumerate(model):
        return rows
    form = forms.form_of(_only(model, rows))
    own = form.view.problem
    answer = oracle.ask(
        form.scaled.program, Task(1.0 * own.lower, 1.0 * own.upper, is_relaxed=True)
    )
    return np.asarray(rows[answer.get("certificate", slice(None))])


def _reduced(
    rows: Array, status_of: Callable[[Array], Status], oracle: Oracle
) -> tuple[Array, bool]:
    """A deletion filter, which tries ever shorter stretches, and at last each row alone."""
    length, is_minimal = max(len(rows), 2), False
    while length > 1:
        length, at, is_minimal = -(-length // 2), 0, True
        while at < len(rows):
            if oracle.is_over():
                return rows, False
            rest = np.delete(rows, slice(at, at + length))
            status = status_of(rest)
            if status == "infeasible":
                rows = rest
            else:
                at, is_minimal = at + length, is_minimal and status == "optimal"
    return rows, is_minimal


def _by_bounds(model: Model, rows: Array) -> Status:
    return "infeasible" if bounds.implied(model, rows) is None else "unsettled"


def _status(whole: Model, oracle: Oracle, rows: Array) -> Status:
    """Of these rows with no cost, so that "optimal" is for any state that passes our check."""
    if bounds.implied(whole, rows) is None:
        return "infeasible"
    model = _only(whole, rows)
    found = enumeration.lowest(model, 1)
    if found is not None:
        return "infeasible" if model.violation(found[0]) else "optimal"
    form = forms.form_of(model.view.problem)
    view = model.view.then(form.view)
    task = Task(1.0 * view.problem.lower, 1.0 * view.problem.upper, seconds=_TRIAL)
    answer = oracle.ask(form.scaled.program, task)
    if "found" in answer and not model.violation(view.lift(view.problem.nearest(answer["found"]))):
        return "optimal"
    is_proved = answer.get("done") == "infeasible" and form.scaled.is_trusted
    return "infeasible" if is_proved else "unsettled"

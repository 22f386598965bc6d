"""HiGHS, SCIP and CP-SAT, given the same model, time and seed. Their answers are re-scored.

Building a peer's model is off the clock. HiGHS and SCIP search on one thread.
"""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.bench.answers import result_of
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.threads import available_cores
from qubo_rl.errors import InputError
from qubo_rl.exact.process import Process
from qubo_rl.exact.scaling import program_of
from qubo_rl.exact.task import Task
from qubo_rl.models import Model
from qubo_rl.models.modelling import as_model
from qubo_rl.problems import Array
from qubo_rl.result import Result
from qubo_rl.search import Search
from qubo_rl.system.options import Options

Outcome = tuple[Any, bool, float]  # any values, whether it finished, and its seconds


def _terms(model: Model, variables: list[Any]) -> list[tuple[list[Any], Array, float, float]]:
    """Each row's variables, coefficients and sides."""
    spans = (slice(*ends) for ends in zip(model.rows.indptr, model.rows.indptr[1:], strict=False))
    return [
        ([variables[at] for at in model.rows.indices[span]], model.rows.data[span], low, high)
        for span, low, high in zip(spans, model.low.tolist(), model.high.tolist(), strict=True)
    ]


def _highs(model: Model, limit: float, seed: int, _: int) -> Outcome:
    """It solves no integer model with a quadratic objective, so it has no answer for one."""
    if not model.is_linear:
        return None, False, 0.0
    with Process("highs") as process:
        if next(process.messages(60), ("gone",))[0] != "ready":
            raise InputError("HiGHS did not start; is highspy installed?")
        began, values = time.perf_counter(), None
        process.send(
            program_of(model, model.rows, model.low, model.high, model.sign * model.linear)
        )
        process.send(Task(1.0 * model.lower, 1.0 * model.upper, seed=seed))
        while (left := limit - (time.perf_counter() - began)) > 0:
            for kind, content in process.messages(left):
                values = content if kind == "found" else values
                if kind in ("done", "gone"):
                    return values, kind == "done", time.perf_counter() - began
    return values, False, limit


def _scip(model: Model, limit: float, seed: int, _: int) -> Outcome:
    from pyscipopt import Model as Scip
    from pyscipopt import quicksum

    scip = Scip()
    scip.hideOutput()
    scip.setParams({"limits/time": limit, "randomization/randomseedshift": seed})
    bounds = zip(model.lower.tolist(), model.upper.tolist(), strict=True)
    x = [
        scip.addVar(vtype="BIIC"[kind], lb=max(lower, -1e20), ub=min(upper, 1e20))
        for kind, (lower, upper) in zip(model.kinds, bounds, strict=True)
    ]
    for variables, values, low, high in _terms(model, x):
        load = quicksum(value * each for value, each in zip(values, variables, strict=True))
        if low == high:
            scip.addCons(load == low)
        if -np.inf < low < high:
            scip.addCons(load >= low)
        if low < high < np.inf:
            scip.addCons(load <= high)
    cost = quicksum(value * each for value, each in zip(model.sign * model.linear, x, strict=True))
    pairs = sparse.coo_array(model.sign * model.quadratic)
    if pairs.nnz:  # SCIP's objective must be linear
        cost += (ceiling := scip.addVar(lb=None))
        products = zip(pairs.data, *pairs.coords, strict=True)
        scip.addCons(quicksum(value * x[i] * x[j] for value, i, j in products) <= ceiling)
    scip.setObjective(cost)
    began = time.perf_counter()
    scip.optimize()
    seconds, finished = time.perf_counter() - began, scip.getStatus() in ("optimal", "infeasible")
    return [scip.getVal(each) for each in x] if scip.getNSols() else None, finished, seconds


def _cp_sat(model: Model, limit: float, seed: int, threads: int, local: bool = False) -> Outcome:
    """Each product is a variable of its own."""
    from ortools.sat.python import cp_model

    if not (model.is_whole.all() and model.is_discrete):
        raise InputError("CP-SAT takes bounded integers and rows of whole numbers only")
    own, weighted = cp_model.CpModel(), cp_model.LinearExpr.weighted_sum
    x = [
        own.new_int_var(*each, "")
        for each in zip(model.lower.tolist(), model.upper.tolist(), strict=True)
    ]
    for variables, values, low, high in _terms(model, x):
        sides = (int(np.clip(side, -(2**61), 2**61)) for side in (np.ceil(low), np.floor(high)))
        own.add_linear_constraint(weighted(variables, values.astype(np.int64).tolist()), *sides)
    pairs, products = sparse.coo_array(model.quadratic), []
    for i, j in zip(*pairs.coords, strict=True):
        corners = np.outer([model.lower[i], model.upper[i]], [model.lower[j], model.upper[j]])
        products.append(own.new_int_var(int(corners.min()), int(corners.max()), ""))
        own.add_multiplication_equality(products[-1], [x[i], x[j]])
    costs = model.sign * np.append(model.linear, pairs.data)
    own.minimize(
        weighted(x + products, costs.astype(np.int64 if model.is_integer else float).tolist())
    )
    solver = cp_model.CpSolver()
    settings = solver.parameters
    settings.max_time_in_seconds, settings.num_workers = limit, threads
    settings.random_seed, settings.use_ls_only = seed, local
    began = time.perf_counter()
    status, seconds = solver.solve(own), time.perf_counter() - began
    found = list(map(solver.value, x)) if status in (cp_model.OPTIMAL, cp_model.FEASIBLE) else None
    return found, status in (cp_model.OPTIMAL, cp_model.INFEASIBLE), seconds


PEERS: dict[str, Callable[[Model, float, int, int], Outcome]] = {
    "highs": _highs,
    "scip": _scip,
    "cp-sat": _cp_sat,
    "cp-sat-all": lambda model, limit, seed, _: _cp_sat(model, limit, seed, available_cores()),
    "cp-sat-ls": partial(_cp_sat, local=True),
}


def run(
    search: Search, name: str, hardware: Hardware, seed: int, options: Mapping[str, Any]
) -> Result:
    Options.require_known(options)
    limit = search.stop.timed_limit
    if not search.stop.is_timed:
        raise InputError(f"{name} takes a time limit, and no steps")
    view = as_model(search.problem)
    view = view.then(view.problem.hardened())
    model = view.problem
    if model.products.size or model.has_logic:
        raise InputError(f"{name} is given only models whose rows can be made linear")
    try:
        values, finished, seconds = PEERS[name](model, limit, seed, hardware.thread_count)
    except ImportError as error:
        raise InputError(
            f"{error.name} is not installed; install qubo-rl's extra `peers`"
        ) from None
    search.stop.add_seconds(seconds)
    search.stop.request("finished" if finished else "time")
    states = None if values is None else view.lift(model.nearest(values))[None]
    return result_of(search, name, seed, states)

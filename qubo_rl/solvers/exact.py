"""HiGHS and SCIP by name, alone on a whole problem."""

import math
from functools import partial

from qubo_rl.errors import InputError
from qubo_rl.exact import forms
from qubo_rl.exact.client import Shared
from qubo_rl.exact.process import Process
from qubo_rl.exact.task import Solver
from qubo_rl.exact.tree import Tree
from qubo_rl.job import Job, SolverSpec
from qubo_rl.models import Constrained
from qubo_rl.models.modelling import as_model
from qubo_rl.problems import Problem, View
from qubo_rl.system.options import Options


def run(solver: Solver, job: Job) -> None:
    Options.require_known(job.options)
    search = job.search
    with search.stop.running():
        view = as_model(job.problem)
        if not isinstance(job.problem, Constrained):
            search.best.put_feasible_first(lambda x: view.problem.violation(view.project(x)))
        forms.require_workable(view.problem)
        with Process(solver) as process:
            Tree(Shared(search, view, solver, job.seed), process).advance(math.inf)
        if not search.stop.should_stop():
            search.stop.request("finished")


def _if_suited(solver: Solver, problem: Problem) -> View[Problem] | None:
    try:
        model = as_model(problem).problem
    except InputError:  # it has terms of a higher order
        return None
    return View.of(problem) if solver == "scip" or forms.can_be_linear(model) else None


def _spec(solver: Solver, about: str, needs: str) -> SolverSpec:
    finds = partial(_if_suited, solver)
    return SolverSpec(solver, about, Options, partial(run, solver), finds=finds, needs=needs)


HIGHS = _spec("highs", "HiGHS's branch and bound.", "a model that can be made linear")
SCIP = _spec("scip", "SCIP's branch and bound.", "a model, with terms of order 2 at most")

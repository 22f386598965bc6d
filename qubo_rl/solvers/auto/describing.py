"""What `auto` knows of a problem when it plans: its numbers, and never its name."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import is_dense
from qubo_rl.exact.forms import solver_for
from qubo_rl.exact.task import Solver
from qubo_rl.models import Model, rewriting
from qubo_rl.problems import MaxSat, Problem, Qubo
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.auto import enumeration
from qubo_rl.solvers.auto.forms import Forms, forms_of
from qubo_rl.structures.found import MAIN, Entrant


class Form(NamedTuple):
    """A `Guess` without its arrays."""

    name: str
    is_sure: bool = False
    says: tuple[str, ...] = ()
    entrants: tuple[Entrant, ...] = ()
    may_miss: bool = False


@dataclass(frozen=True)
class Features:
    """Of the main form. None is for what does not apply to it."""

    variables: int
    is_tiny: bool = False  # every state can be tried
    forms: tuple[Form, ...] = ()  # in which a structure was found
    on_torch: bool = False
    on_gpu: bool = False
    # Of a QUBO.
    is_dense: bool | None = None
    is_penalised: bool | None = None
    coupled: float | None = None  # the share of the pairs
    # Of a model.
    entries: int | None = None  # of its rows, and the products that an exact solver would get
    rows: int | None = None
    exact_solver: Solver | None = None  # that suits it
    continuous: int | None = None  # variables, with the fixed ones
    is_discrete: bool | None = None  # its variables are bounded integers, and its rows linear
    has_linear_rows: bool | None = None  # or can be given them, for our own search


def features(
    problem: Problem, forms: Forms | None = None, hardware: Hardware | None = None
) -> Features:
    """Without `forms`, it presolves the problem as for the usual time limit."""
    hardware = hardware or Hardware()
    forms = forms or forms_of(problem, Search.of(problem, Budget()).stop, hardware)
    main = forms[MAIN].view.problem
    others = tuple(
        Form(name, each.is_sure, each.says, each.entrants, each.may_miss)
        for name, each in forms.items()
        if each.entrants
    )
    is_tiny = enumeration.can_enumerate(main) or (
        isinstance(problem, MaxSat | Model) and enumeration.can_enumerate(problem)
    )
    found = Features(
        main.num_variables, is_tiny, others, hardware.backend == "torch", hardware.is_gpu
    )
    if isinstance(main, Model):
        is_fixed, solver = main.lower == main.upper, solver_for(main)
        products = main.products.size + main.quadratic.nnz
        return replace(
            found,
            entries=main.rows.nnz + (products if solver == "scip" else 0),
            rows=len(main.low),
            exact_solver=solver,
            continuous=0 if main.is_discrete else int((main.is_continuous | is_fixed).sum()),
            is_discrete=main.is_discrete and solver != "scip",
            has_linear_rows=not rewriting.searchable(main).problem.products.size,
        )
    if is_tiny or not isinstance(main, Qubo):
        return found
    coupled = float((main.storage.values != 0).sum() / main.num_variables**2)
    return replace(found, is_dense=is_dense(main), is_penalised=main.is_penalised, coupled=coupled)

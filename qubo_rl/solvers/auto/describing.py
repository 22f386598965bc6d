"""What `auto` knows of a problem when it plans: its numbers, and never its name."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import is_dense
from qubo_rl.exact.forms import solver_for
from qubo_rl.exact.task import Solver
from qubo_rl.models import Model, rewriting
from qubo_rl.problems import MaxSat, Problem, Qubo, arrays
from qubo_rl.problems.factors import FactorGraph
from qubo_rl.search import Search
from qubo_rl.solvers.auto import enumeration
from qubo_rl.solvers.auto.forms import MAIN, PACKING, Forms, forms_of
from qubo_rl.solvers.guided.suiting import field_spread, terms_per_variable
from qubo_rl.structures.formula.engine import counts_clauses

_SMALL_GAIN = 0.1  # the quantile of a packing's gains that counts as small


class Form(NamedTuple):
    """A `Guess` without its arrays."""

    name: str
    is_sure: bool = False
    says: tuple[str, ...] = ()
    uses_swaps: bool = False
    may_miss: bool = False
    cities: int = 0


@dataclass(frozen=True)
class Features:
    """Of the main form. None is for what does not apply to it."""

    variables: int
    is_tiny: bool = False  # every state can be tried
    forms: tuple[Form, ...] = ()  # the others
    on_torch: bool = False
    # Of a QUBO. A model with a packing has that form's `coupled` and `degree_spread`.
    is_dense: bool | None = None
    is_penalised: bool | None = None
    coupled: float | None = None  # the share of the pairs
    degree_spread: float | None = None  # the variance over the mean: 1 in a random graph
    field_spread: float | None = None  # the deviation of the logarithms of the couplings' norms
    terms: float | None = None  # of a formula or a polynomial, that hold a variable, on average
    counts_clauses: bool | None = None  # the energy does: they are all of one weight
    # Of a model.
    entries: int | None = None  # of its rows, and the products that an exact solver would get
    rows: int | None = None
    exact_solver: Solver | None = None  # that suits it
    continuous: int | None = None  # variables, with the fixed ones
    is_discrete: bool | None = None  # its variables are bounded integers, and its rows linear
    has_linear_rows: bool | None = None  # or can be given them, for our own search
    gains: tuple[float, float] | None = None  # of a packing's bits: the mean, and a small one

    @property
    def degree(self) -> float:
        return (self.coupled or 0) * self.variables


def features(
    problem: Problem, forms: Forms | None = None, hardware: Hardware | None = None
) -> Features:
    """Without `forms`, it presolves the problem with no limit on the time."""
    hardware = hardware or Hardware()
    forms = forms or forms_of(problem, Search.of(problem).stop, hardware)
    main = forms[MAIN].view.problem
    others = tuple(Form(name, *each[1:]) for name, each in forms.items() if name != MAIN)
    is_tiny = enumeration.can_enumerate(main) or (
        isinstance(problem, MaxSat | Model) and enumeration.can_enumerate(problem)
    )
    found = Features(main.num_variables, is_tiny, others, hardware.backend == "torch")
    if isinstance(main, Model):
        if PACKING in forms:
            packed = forms[PACKING].view.problem.qubo
            found = replace(_with_degrees(found, packed), gains=_gains(packed))
        is_fixed, solver = main.lower == main.upper, solver_for(main)
        return replace(
            found,
            entries=main.rows.nnz + (main.products.size + main.quadratic.nnz) * (solver == "scip"),
            rows=len(main.low),
            exact_solver=solver,
            continuous=int((main.is_continuous | is_fixed).sum()) * (not main.is_discrete),
            is_discrete=main.is_discrete and solver != "scip",
            has_linear_rows=not rewriting.searchable(main).problem.products.size,
        )
    if is_tiny:
        return found
    if not isinstance(main, Qubo):
        if not isinstance(main, FactorGraph):
            return found
        terms = terms_per_variable(main)
        return replace(found, terms=terms, counts_clauses=counts_clauses(main))
    return replace(
        _with_degrees(found, main),
        is_dense=is_dense(main),
        is_penalised=main.is_penalised,
        field_spread=None if is_dense(main) else field_spread(main),
    )


def _with_degrees(found: Features, qubo: Qubo) -> Features:
    degrees = arrays.row_sums(qubo.storage.values != 0)
    spread = float(degrees.var() / (degrees.mean() or 1))
    return replace(found, coupled=float(degrees.mean() / len(degrees)), degree_spread=spread)


def _gains(packed: Qubo) -> tuple[float, float]:
    gains = -packed.linear[packed.linear < 0] if packed.linear.any() else np.ones(1)
    return float(gains.mean()), float(np.quantile(gains, _SMALL_GAIN))

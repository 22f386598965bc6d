"""What `auto` knows of a problem when it plans: its numbers, and never its name."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.sweeps import is_dense
from qubo_rl.engines.walks import counts_clauses
from qubo_rl.problems import MaxSat, Model, Problem, Qubo, arrays
from qubo_rl.problems.factors import FactorGraph
from qubo_rl.search import Search
from qubo_rl.solvers.auto import exact, highs
from qubo_rl.solvers.auto.forms import MAIN, PACKING, Forms, forms_of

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
    # Of a QUBO.
    is_dense: bool | None = None
    is_penalised: bool | None = None
    coupled: float | None = None  # the share of the pairs
    degree_spread: float | None = None  # the variance over the mean: 1 in a random graph
    field_spread: float | None = None  # the deviation of the logarithms of the couplings' norms
    terms: float | None = None  # of a formula or a polynomial, that hold a variable, on average
    counts_clauses: bool | None = None  # the energy does: they are all of one weight
    # Of a model.
    entries: int | None = None  # of its rows
    rows: int | None = None
    suits_highs: bool | None = None
    continuous: int | None = None  # variables, with the fixed ones
    is_discrete: bool | None = None  # its variables are bounded integers, and its rows linear
    has_linear_rows: bool | None = None
    gains: tuple[float, float] | None = None  # of a packing's bits: the mean, and a small one


def features(
    problem: Problem, forms: Forms | None = None, hardware: Hardware | None = None
) -> Features:
    """Without `forms`, it presolves the problem with no limit on the time."""
    hardware = hardware or Hardware()
    forms = forms or forms_of(problem, Search.of(problem).stop, hardware)
    main = forms[MAIN].view.problem
    others = tuple(Form(name, *each[1:]) for name, each in forms.items() if name != MAIN)
    is_tiny = exact.can_enumerate(main) or (
        isinstance(problem, MaxSat | Model) and exact.can_enumerate(problem)
    )
    found = Features(main.num_variables, is_tiny, others, hardware.backend == "torch")
    if isinstance(main, Model):
        gains = _gains(forms[PACKING].view.problem.qubo) if PACKING in forms else None
        is_fixed = main.lower == main.upper
        return replace(
            found,
            entries=main.rows.nnz,
            rows=len(main.low),
            suits_highs=highs.linear_form(main) is not None,
            continuous=int((main.is_continuous | is_fixed).sum()) * (not main.is_discrete),
            is_discrete=main.is_discrete and not main.products.size,
            has_linear_rows=not main.products.size,
            gains=gains,
        )
    if is_tiny:
        return found
    if not isinstance(main, Qubo):
        if not isinstance(main, FactorGraph):
            return found
        terms = float(main.factors.lengths.sum() / main.size)
        return replace(found, terms=terms, counts_clauses=counts_clauses(main))
    degrees = arrays.row_sums(main.storage.values != 0)
    return replace(
        found,
        is_dense=is_dense(main),
        is_penalised=main.is_penalised,
        coupled=float(degrees.mean() / len(degrees)),
        degree_spread=float(degrees.var() / (degrees.mean() or 1)),
        field_spread=None if is_dense(main) else _field_spread(main),
    )


def _field_spread(qubo: Qubo) -> float:
    values = qubo.storage.values.astype(np.float64)
    squares = arrays.row_sums(values * values)
    return float(np.log(squares[squares > 0]).std() / 2) if squares.any() else 0.0


def _gains(packed: Qubo) -> tuple[float, float]:
    gains = -packed.linear[packed.linear < 0] if packed.linear.any() else np.ones(1)
    return float(gains.mean()), float(np.quantile(gains, _SMALL_GAIN))

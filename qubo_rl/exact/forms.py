"""Which exact solver suits a model, and the form in which it gets it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qubo_rl.exact.conditioning import conditioned
from qubo_rl.exact.scaling import Scaled, extremes, scaled
from qubo_rl.exact.task import Relaxation, Solver
from qubo_rl.models import Model, linearising, rewriting
from qubo_rl.models.offenders import refuse
from qubo_rl.problems import Array, View

_LARGEST_VALUE = 1e9  # of a variable, beyond which a tolerance cannot tell whole numbers
_MOST_PRODUCTS = 2000  # in an objective that is made linear
_LOST = 1e9  # a span from which a solver takes the least number for 0
_WIDEST = 1e15  # a span from which float64 cannot add a row's terms


class Form(NamedTuple):
    view: View[Model]
    scaled: Scaled
    promised: float  # how near to the optimum a proved cost is, where a relative 10⁻⁶ is less

    def in_own_units(self, found: Relaxation) -> Relaxation:
        """Of the model's own variables, which come first. Their reduced costs are the form's."""
        x, reduced = found.x.copy(), self.scaled.unit * found.reduced
        x[: len(self.sizes)] *= self.sizes
        return found._replace(x=x, reduced=reduced)

    def tight_bounds(self, own: Model) -> Array:
        """[2, variables]. Within the integers' implied bounds, a relaxation is stronger."""
        model, integers = self.view.problem, np.flatnonzero(~own.is_continuous)
        bounds = 1.0 * np.stack([model.lower, model.upper])
        if own.tight_bounds is not None:
            bounds[:, integers] = own.tight_bounds[:, integers]
        return bounds

    @property
    def sizes(self) -> Array:
        """The unit of each of those variables."""
        return self.view.lift(np.ones(self.view.problem.num_variables))


def solver_for(model: Model) -> Solver | None:
    """For a rewritten model. Our own search is the better on a cost with products of bits."""
    if model.has_logic or model.products.size:
        return "scip"
    if model.is_discrete:
        fits = model.is_linear and model.extents.max(initial=0) <= _LARGEST_VALUE
        return "highs" if fits else None
    return "highs" if _most_linear(model).problem.is_linear else "scip"


def can_be_linear(model: Model) -> bool:
    return not model.has_logic and _most_linear(model, math.inf).problem.is_linear


def form_of(model: Model, solver: Solver | None = None) -> Form:
    """For the solver that suits it, unless one is named."""
    view = _most_linear(model, math.inf if solver == "highs" else _MOST_PRODUCTS)
    plain = scaled(view.problem, solver == "scip")
    if not plain.is_trusted and view.problem.is_continuous.any():
        other = view.then(conditioned(view.problem))
        own = scaled(other.problem, solver == "scip")
        if own.is_trusted or plain.span > max(own.span, _LOST):
            return Form(other, own, plain.slack)
    return Form(view, plain, plain.slack)


def require_workable(model: Model) -> None:
    """Our own search is exact on integers, but a continuous variable needs a solver."""
    if model.is_mixed.any() and _too_wide(model).any():
        rows = np.flatnonzero(_too_wide(form_of(model).view.problem)[: len(model.low)])
        kind = "rows whose coefficients span over 10^15 in any units, which no solver can work with"
        refuse({kind: [repr(model.row_name(at)) for at in rows]})


def _too_wide(model: Model) -> Array:
    largest, _, least = extremes(model)
    return np.asarray(model.is_mixed & (largest > _WIDEST * least))


def _most_linear(model: Model, most: float = _MOST_PRODUCTS) -> View[Model]:
    view = model.hardened()
    hard = view.problem
    if not 0 < hard.quadratic.nnz <= most or hard.products.size or hard.has_logic:
        return view
    pairs = sparse.coo_array(hard.quadratic)
    if not (hard.is_bit[pairs.row] | hard.is_bit[pairs.col]).all():
        return view
    linear = linearising.named(hard, rewriting.SAFE, in_objective=True)
    return view if linear is None else view.then(linear)


def rays(model: Model, x: Array) -> Model:
    """The ways in which a feasible state can go on for ever, with its logic and its factors fixed.

    That is a linear model, and if it is unbounded, so is the whole.
    """
    pairs, products, size = sparse.coo_array(model.quadratic), model.products, model.num_variables
    gated = np.append(model.sets.members, model.semi.variable)
    held = [pairs.row, pairs.col, products.one, products.other, gated[x[gated] == 0]]
    is_held = np.isin(np.arange(size), np.concatenate(held))
    is_off = np.isin(np.arange(len(model.low)), model.indicators.row[model.indicators.are_off(x)])
    return Model(
        model.linear * ~is_held,
        model.rows @ sparse.diags_array(1.0 * ~is_held),
        np.where(is_off | np.isinf(model.low), -np.inf, 0),
        np.where(is_off | np.isinf(model.high), np.inf, 0),
        lower=np.where(np.isinf(model.lower), -np.inf, 0),
        upper=np.where(np.isinf(model.upper), np.inf, 0),
        kinds="continuous",
        sense=model.sense,
    )

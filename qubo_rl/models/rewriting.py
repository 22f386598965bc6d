"""A model in the terms that searches know: linear rows, over as few kinds of variable as may be.

Every step keeps the feasible states and their costs.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.models import bounds, linearising, rounding
from qubo_rl.models.extension import Extension
from qubo_rl.models.logic import Indicators, Semi, Sets
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.view import View

if TYPE_CHECKING:
    from qubo_rl.models.model import Model

# The largest bound that becomes a big M. A solver lets a bit be 10⁻⁶ off, and M magnifies that.
SAFE = 1e5
_LEAST_BOX, _MOST_BOX = 1e3, 1e9  # how far our own search goes towards a bound that is missing


def view(model: Model, largest: float = SAFE) -> View[Model]:
    """Logic stays, and so do products in rows, where they would need a bound above `largest`."""
    found: View[Model] = View.of(model)._replace(unit=None)  # energy alone does not rank its states
    for step in _narrowed, linearising.split, linearising.named, _without_logic:
        more = step(found.problem, largest)
        if more is not None:
            found = found.then(more)
    return found


def searchable(model: Model) -> View[Model]:
    """For our own search, with no logic left. It may lack some states, so it proves nothing."""
    if not (model.has_logic or model.products.size):
        return View.of(model)._replace(unit=None)
    sides = np.append(model.low, model.high)
    far = np.clip(2 * abs(sides[np.isfinite(sides)]).sum(), _LEAST_BOX, _MOST_BOX)
    other, (lower, upper) = Extension(model), bounds.plain(model)
    is_whole = ~model.is_continuous & np.isfinite(upper - lower)  # so any big M is exact
    is_far = np.abs([lower, upper]) > _MOST_BOX
    other.lower = np.where(is_far[0] & ~is_whole, upper.clip(max=0) - far, lower).clip(lower)
    other.upper = np.where(is_far[1] & ~is_whole, lower.clip(0) + far, upper).clip(max=upper)
    boxed = other.view()
    return boxed.then(view(boxed.problem, np.inf))


def _narrowed(model: Model, _: float) -> View[Model] | None:
    """Integers get the bounds that they lack, and a variable that must be whole becomes one."""
    if model.is_discrete or model.is_continuous.all():
        return None
    (lower, upper), other = bounds.plain(model), Extension(model)
    other.is_continuous = model.is_continuous & ~(_must_be_whole(model) & ~model.has_far_bound)
    other.lower = np.where(np.isinf(model.lower) & ~other.is_continuous, lower, model.lower)
    other.upper = np.where(np.isinf(model.upper) & ~other.is_continuous, upper, model.upper)
    if model.is_continuous.any() and other.is_continuous.any():
        return None  # it stays mixed, and HiGHS finds all this for itself
    return other.view()


def _must_be_whole(model: Model) -> Array:
    """As a range's variable must: it makes up an equality whose other terms are whole."""
    entries, count = sparse.coo_array(model.rows), len(model.low)
    is_loose = model.is_continuous[entries.col]
    faults = np.where(is_loose, 1 + (abs(entries.data) != 1), 2 * ~rounding.is_whole(entries.data))
    fits = model.hard & (model.low == model.high) & rounding.is_whole(model.low)
    fits &= np.bincount(entries.row, faults, count) == 1
    fits[model.products.row] = fits[model.indicators.row] = False
    found = np.isin(np.arange(model.num_variables), entries.col[is_loose & fits[entries.row]])
    return np.asarray(found & (np.ceil(model.lower) <= np.floor(model.upper)))


def _without_logic(model: Model, largest: float) -> View[Model] | None:
    if not model.has_logic:
        return None
    other, (lower, upper) = Extension(model), bounds.up_to(model, largest)
    gated = np.append(model.semi.variable, model.sets.members)
    least, most = (each[model.indicators.row] for each in model.load_range(lower, upper))
    low, high = model.low[model.indicators.row], model.high[model.indicators.row]
    is_open = (np.isinf(least) & np.isfinite(low)) | (np.isinf(most) & np.isfinite(high))
    if is_open.any() or np.isinf(upper - lower)[gated].any():
        return None
    _switch_rows(other, model, lower, upper)
    _gate_semi(other, model.semi, lower, upper)
    _gate_sets(other, model.sets, lower, upper)
    other.indicators, other.sets = Indicators.given(None, 0, 0), Sets.given(None, 0)
    other.semi = Semi._make(part[:0] for part in model.semi)
    return other.view()


def _switch_rows(other: Extension, model: Model, lower: Array, upper: Array) -> None:
    """Each side gets a big M, the least that frees it while its indicator is off."""
    (least, most), (rows, bits, values) = model.load_range(lower, upper), model.indicators
    products = [model.products]
    for way, sides, furthest in (1, model.high, most), (-1, model.low, least):
        binds = np.isfinite(sides[rows]) & (way * furthest[rows] > way * sides[rows])
        row, bit, value = rows[binds], bits[binds], values[binds]
        big = way * np.ceil(way * (furthest[row] - sides[row]))
        ends = -way * np.inf, sides[row] + big * value
        new = other.copies(row, *ends[::way])
        other.add(new, bit, big * (2 * value - 1))
        place = np.full(len(sides), -1)
        place[row] = new
        own = model.products.among(place[model.products.row] >= 0)
        products.append(own._replace(row=place[own.row]))
    other.products = model.products.of(*map(np.concatenate, zip(*products, strict=True)))
    other.dropped = rows


def _gate_semi(other: Extension, semi: Semi, lower: Array, upper: Array) -> None:
    own = semi.variable
    bits = other.variables(0 * own, 1, lambda x: x[own] != 0)
    other.rows(0, np.inf, (own, 1), (bits, -np.maximum(semi.least, lower[own])))
    other.rows(-np.inf, 0, (own, 1), (bits, -np.minimum(semi.most, upper[own])))


def _gate_sets(other: Extension, sets: Sets, lower: Array, upper: Array) -> None:
    """A bit opens each window of members, and at most one is set."""
    (firsts, lasts), members = sets.windows(), sets.members
    owners = sets.owners[firsts]

    def best_windows(x: Array) -> Array:
        ranked = np.lexsort((-sets.window_sums(x), owners))
        return np.isin(np.arange(len(owners)), ranked[np.diff(owners, prepend=-1) > 0])

    bits = other.variables(0 * firsts, 1, best_windows)
    other.add(other.rows(-np.inf, 0 * sets.order + 1)[owners], bits, 1)
    for sides, bound in ((0, np.inf), lower[members]), ((-np.inf, 0), upper[members]):
        rows = other.rows(*sides, (members, 1))
        other.add(rows[firsts], bits, -bound[firsts])
        other.add(rows[lasts], bits, -bound[lasts] * (lasts > firsts))


def with_excess(other: Extension, model: Model, rows: Array, prices: Array) -> Array:
    """Each side that can break, of the rows in this mask, gets a variable for its excess."""
    least, most = model.load_range()
    with np.errstate(invalid="ignore"):  # an open side has no room
        room = np.stack([model.low - least, most - model.high])
    side, row = np.nonzero((room > 0) & rows)

    def excess(x: Array) -> Array:
        loads = model.loads(x[: model.num_variables])
        found = np.stack([model.low - loads, loads - model.high])[side, row]
        return np.asarray(found.clip(0) * (model.excess(x[: model.num_variables])[row] > 0))

    price, squared = model.sign * prices[row], (model.squared & ~model.hard)[row]
    pairs = zip(side, row, strict=True)
    new = other.variables(
        0,
        room[side, row],
        excess,
        ~model.has_whole_excess[row],
        cost=price * ~squared,
        square=price * squared,
        names=[f"{('short', 'over')[at]}({model.row_name(each)})#{each}" for at, each in pairs],
    )
    other.add(row, new, 1 - 2 * side)
    return new


def hardened(model: Model) -> View[Model]:
    if model.hard.all():
        return View.of(model)._replace(unit=None)
    other = Extension(model)
    with_excess(other, model, ~model.hard, model.soft)
    other.soft[:] = np.inf
    return other.view()


def require_bits(model: Model) -> None:
    """That this model has a penalty form, once it is rewritten."""
    has_decimals = ~model.hard & ~model.has_whole_excess
    if model.is_discrete and has_decimals.any():
        at = has_decimals.argmax()
        raise InputError(f"the soft row {model.row_name(at)!r} has decimals, so it has no slack")
    is_endless = model.is_continuous | np.isinf(model.upper - model.lower)
    if is_endless.any():
        at = is_endless.argmax()
        what = "continuous" if model.is_continuous[at] else "unbounded"
        raise InputError(f"{model.name(at)} is {what}, so there is no penalty form; use auto")

"""Models: an objective and rows, over variables of any kind, and the score of a state."""

import copy
import hashlib
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.errors import InputError
from qubo_rl.models import bounds, feasibility, rewriting, rounding
from qubo_rl.models.constrained import Constrained
from qubo_rl.models.offenders import refuse
from qubo_rl.models.rounding import EXACT
from qubo_rl.models.statement import Statement
from qubo_rl.problems import arrays
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Decoded, Number, Violation
from qubo_rl.problems.view import View


class _Score(NamedTuple):
    x: Array
    cost: Number  # minimised, and with the price of the soft rows
    excess: Array  # of each row, set and semi-continuous variable; 0 for a soft row
    violation: Number  # its total


class Model(Statement, Constrained):
    """Minimise or maximise x'Qx + linear·x + offset, subject to low ≤ rows·x ≤ high.

    `objective` is the matrix Q, or a vector for a linear objective. `rows` is a dense or sparse
    matrix, and a missing side or bound is None or infinite. Each variable is from `lower` to
    `upper`, and `kinds` says for all or for each: integer, binary, continuous, semi-continuous or
    semi-integer. Without `upper`, an integer is at most 1, and any other kind has no such bound.
    A row with a finite `soft` price may be broken, at that price for each unit of its excess, or
    of the square of its excess where `squared` is set.

    `products` is {row: M}, which adds x'Mx to that row. With `indicators`, {row: (bit, value)}, a
    row has to hold only where that bit has that value. `sos` lists (1 or 2, variables in order).
    """

    is_lenient = False  # whether `decode` may accept a state that the search counts as broken
    constant_column: str | None = None  # the fixed variable that held the offset in its file
    _rounding = 1e-12  # of a mixed row's terms, by which it may miss if that is more than usual
    _last: _Score | None = None

    def _check(self) -> None:
        super()._check()
        huge = np.flatnonzero(self.is_whole & (self.reach >= EXACT))
        terms = np.append(self.linear, self.quadratic.data)
        is_huge = rounding.is_whole(terms).all() and arrays.magnitude(terms) >= EXACT
        names = [repr(self.row_name(at)) for at in huge]
        if is_huge:
            names.append("the objective")
        refuse({"sums that can reach 2^53, too large for exact arithmetic": names})

    @cached_property
    def view(self) -> "View[Model]":
        return rewriting.view(self)

    def derived(self, origin: Array, *arguments: Any, **keywords: Any) -> "Model":
        """Another form of this. `origin` has the row that each of its own stands for, or -1."""
        inherited = np.append(self.tolerance, np.nan)[origin]
        other = _Derived(inherited, *arguments, sense=self.sense, **keywords)
        other.is_lenient, other._rounding = self.is_lenient, self._rounding
        return other

    def hardened(self) -> "View[Model]":
        """With no soft row: the excess on each of its sides is a new variable, with a cost."""
        return rewriting.hardened(self)

    @cached_property
    def span(self) -> float:
        """No two states' objectives differ by more, within the `box`."""
        lower, upper = self.box()
        most = np.maximum(abs(lower), abs(upper))
        pairs = (2 if (lower < 0).any() else 1) * most @ (abs(self.quadratic) @ most)
        return float(abs(self.linear) @ (upper - lower) + pairs + self._dearest)

    @property
    def _dearest(self) -> float:
        """The most that the soft rows can cost."""
        if self.hard.all():
            return 0.0
        return float(self._price(np.maximum(*map(self._beyond, self.load_range(*self.box())))))

    @cached_property
    def is_integer(self) -> bool:
        """Whether every objective is a whole number, and exact."""
        whole = rounding.is_whole(self._costs).all() and self.has_whole_excess[~self.hard].all()
        is_counted = whole and not self.has_continuous_cost
        return bool(is_counted and isinstance(self.offset, int) and not self.noise)

    @property
    def has_continuous_cost(self) -> bool:
        own, pairs = self.is_continuous, self.quadratic
        return bool(self.linear[own].any() or pairs[own].nnz or own[pairs.indices].any())

    @cached_property
    def noise(self) -> float:
        """What rounding may add to an objective."""
        terms = np.append(self._costs, self.offset)
        return rounding.error(terms, self._largest + abs(self.offset))

    @cached_property
    def is_rounded(self) -> bool:
        is_coarse = self.noise > 0 and self.noise >= rounding.resolution(self._costs)
        return is_coarse and self.is_discrete

    @cached_property
    def can_rank(self) -> bool:
        """Whether the costs of `assess` tell a better state from a worse, as a proof needs."""
        return rounding.error(self._costs, self._largest) < rounding.resolution(self._costs)

    @property
    def _costs(self) -> Array:
        return np.concatenate([self.linear, self.quadratic.data, self.soft[~self.hard]])

    @cached_property
    def _largest(self) -> float:
        """No sum on the way to a cost is larger, where the variables have bounds."""
        most = self.extents
        return float(most @ (abs(self.linear) + abs(self.quadratic) @ most) + self._dearest)

    @cached_property
    def floor(self) -> Number | None:
        """Known where the objective is a constant, so that any feasible state will do."""
        return None if self.linear.any() or self.quadratic.nnz else self.sign * self.offset

    @property
    def start(self) -> Array:
        return self.nearest(np.zeros(self.num_variables))

    def state(self, x: ArrayLike) -> Array:
        """Checked values."""
        values = arrays.weights(x, "a state")
        if values.shape != self.linear.shape:
            raise InputError(f"expected {self.num_variables} values, but got shape {values.shape}")
        nearest = self.nearest(values)
        allowed = np.where(self.is_continuous, feasibility.CONTINUOUS, feasibility.INTEGER)
        is_off = abs(values - nearest) > allowed
        if is_off.any():
            at = is_off.argmax()
            what = "a number" if self.is_continuous[at] else "a whole number"
            first, last = _plain(self.lower[at]), _plain(self.upper[at])
            raise InputError(
                f"{self.name(at)} must be {what} from {first} to {last}, not {values[at]}"
            )
        return nearest

    def answer(self, values: ArrayLike) -> Array:
        """The nearest state, with tidy digits unless those would break a row."""
        x = self.nearest(values)
        tidy = self.nearest(rounding.tidied(x)) if self.is_continuous.any() else x
        if (tidy == x).all():
            return x
        before, after = self.excess(np.stack([x, tidy])) * self.hard > 0
        return x if (after & ~before).any() else tidy

    def _beyond(self, loads: Array, rounded: Array | float = 0) -> Array:
        excess = np.maximum(self.low - loads, loads - self.high)
        return np.where(excess > np.maximum(self.tolerance, rounded), excess, 0.0)

    def excess(self, values: Array) -> Array:
        """Of each row, in one state or in rows of them."""
        loads = self.loads(values)
        excess = self._beyond(loads)
        if (excess[..., self.is_mixed] > 0).any():
            excess = self._beyond(loads, self._rounding * self.is_mixed * self.magnitudes(values))
        if len(self.indicators.row):
            excess[..., self.indicators.row] *= ~self.indicators.are_off(values)
        return excess

    def _price(self, excess: Array) -> Any:
        soft = ~self.hard
        return excess[..., soft] ** (1 + self.squared[soft]) @ self.soft[soft]

    def assess(self, states: Array) -> tuple[Array, Array]:
        """The minimised costs, and by how much each constraint is broken, as `_Score` has them.

        It takes one state or rows of them. The costs leave out the offset, which could round their
        differences away.
        """
        values = states.astype(np.float64)
        excess = self.excess(values)
        objective = (values * (self.linear + (self.quadratic @ values.T).T)).sum(axis=-1)
        costs, excess = self.sign * objective + self._price(excess), excess * self.hard
        if self.has_logic:
            parts = excess, self.sets.excess(values), self.semi.excess(values)
            excess = np.concatenate(parts, axis=-1)
        return costs, excess

    def _score(self, x: ArrayLike) -> _Score:
        """A search asks several things about each new best state, so the last is kept."""
        last = self._last
        if last is not None and np.array_equal(last.x, x):
            return last
        state = self.state(x)
        costs, excess = self.assess(state)
        cost, total = float(costs + self.sign * self.offset), excess.sum()
        # Rounding must not decide between two states that are equally broken.
        total = _plain(total if total.is_integer() else float(f"{total:.8g}"))
        self._last = last = _Score(state, int(cost) if self.is_integer else cost, excess, total)
        return last

    def energy(self, x: ArrayLike) -> Number:
        """The minimised objective. A state that breaks a row is above all that break none."""
        _, cost, _, violation = self._score(x)
        return cost + (int(self.span) + 1) * max(violation, 1) if violation else cost

    def decode(self, x: ArrayLike) -> Decoded:
        score = self._score(x)
        return Decoded(None if score.violation else self.sign * score.cost + 0)

    def violation(self, x: ArrayLike) -> Number:
        return self._score(x).violation

    def violations(self, x: ArrayLike) -> list[Violation]:
        excess = self._score(x).excess
        return [
            {"name": self._constraint_name(at), "amount": _plain(excess[at])}
            for at in np.flatnonzero(excess)
        ]

    def _constraint_name(self, at: Any) -> str:
        if at < len(self.low):
            return self.row_name(at)
        at = at - len(self.low)
        if at < len(self.sets.names):
            return str(self.sets.names[at])
        return f"semi({self.name(self.semi.variable[at - len(self.sets.names)])})"

    def with_bounds(self, lower: Array, upper: Array) -> Self:
        """A copy within narrower bounds, which scores a state just as this does."""
        _ = self.tolerance, self.span, self._largest  # as they follow the bounds, fix them first
        other = copy.copy(self)
        for name in "fingerprint", "penalised", "kinds", "view", "tight_bounds":
            vars(other).pop(name, None)
        other._set_bounds(lower, upper)
        other._last = None
        return other

    @cached_property
    def tight_bounds(self) -> Array | None:
        """[2, variables]: what the rows leave, or None where it is plain that nothing is feasible.

        A continuous variable keeps its own, as those that are implied use up the rows' tolerance.
        """
        found = bounds.implied(self)
        own = self.lower, self.upper
        return None if found is None else np.where(self.is_continuous, own, found)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.sense, self.offset)).encode())
        matrices = [(m.indptr, m.indices, m.data) for m in (self.quadratic, self.rows)]
        vectors = self.linear, self.low, self.high, self.lower, self.upper, self.soft, self.squared
        # These are empty in a model of integers and linear rows.
        more = np.flatnonzero(self.is_continuous), *self.products, *self.indicators, *self.semi
        sets = self.sets.order, self.sets.starts[1:], self.sets.members
        for part in (*vectors, *matrices[0], *matrices[1], *more, *sets):
            digest.update(part.astype("<f8").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"<Model of {self.num_variables} variables and {len(self.low)} rows>"


class _Derived(Model):
    """Its origin has been checked, and a row that it kept holds where it holds there."""

    def __init__(self, inherited: Array, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        keeps = ~np.isnan(inherited) & ~self.is_whole & ((inherited > 0) | ~self.is_mixed)
        self.tolerance = np.where(keeps, inherited, self.tolerance)

    def _check(self) -> None:
        pass


def _plain(value: Any) -> Number:
    return int(value) if float(value).is_integer() else float(value)

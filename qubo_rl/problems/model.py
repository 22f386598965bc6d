"""Models: an objective and linear rows, over bits and bounded integers."""

import copy
import hashlib
from abc import abstractmethod
from collections.abc import Hashable, Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from qubo_rl.errors import InputError
from qubo_rl.problems import arrays, feasibility, penalties, rounding
from qubo_rl.problems import model_arguments as given
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Decoded, Number, Problem, Violation
from qubo_rl.problems.qubo import Qubo
from qubo_rl.problems.rounding import EXACT
from qubo_rl.problems.view import View


class Constrained(Problem):
    """A problem that keeps its constraints apart from its objective."""

    kind = "model"
    penalty: Number | None = None  # for `qubo` alone; None is a sound one

    @property
    @abstractmethod
    def view(self) -> "View[Model]":
        """As a Model."""

    @property
    def is_rounded(self) -> bool:
        return self.view.problem.is_rounded

    @cached_property
    def penalised(self) -> View[Qubo]:
        """As a QUBO, with slack bits and a penalty for each row."""
        hard = self.view.problem.hardened()
        return self.view.then(hard).then(penalties.view(hard.problem, self.penalty))

    @property
    def qubo(self) -> Qubo:
        return self.penalised.problem

    @property
    def function(self) -> Qubo:
        raise InputError(
            "this takes no model with constraints; give it the penalty form, "
            "from model.qubo or from `qubo-rl convert`"
        )


class Kind(IntEnum):
    BIT = 0  # 0 or 1
    NARROW = 1  # one value, or two others; a search flips it as it does a bit
    INTEGER = 2


class _Score(NamedTuple):
    x: Array
    cost: Number  # minimised, and with the price of the soft rows
    excess: Array  # of each row
    violation: Number  # the total excess of the hard rows


class Model(Constrained):
    """Minimise or maximise x'Qx + linear·x + offset, subject to low ≤ rows·x ≤ high.

    `objective` is the matrix Q, or a vector for a linear objective. `rows` is a dense or sparse
    matrix, and a missing side is None or infinite. Each variable is a whole number from `lower`
    to `upper`. A row with a finite `soft` price may be broken, at that price for each unit of its
    excess, or of the square of its excess where `squared` is set.
    """

    is_lenient = False  # whether `decode` may accept a state that the search counts as broken

    def __init__(
        self,
        objective: Any,
        rows: Any = None,
        low: ArrayLike | None = None,
        high: ArrayLike | None = None,
        *,
        linear: ArrayLike | None = None,
        offset: Number = 0,
        lower: ArrayLike = 0,
        upper: ArrayLike = 1,
        sense: Literal["min", "max"] = "min",
        labels: Sequence[Hashable] | None = None,
        row_names: Sequence[str] | None = None,
        soft: ArrayLike | None = None,
        squared: ArrayLike = False,
    ) -> None:
        if sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
        self.sense, self.offset = sense, arrays.scalar(offset, "the offset")
        self.linear, self.quadratic = given.objective(objective, linear)
        size = len(self.linear)
        self.rows = given.rows(rows, size)
        count = self.rows.shape[0]
        self.labels = given.names(labels, size, "labels")
        if self.labels is not None and len(set(self.labels)) < size:
            raise InputError("no two variables may have the same label")
        self._row_names = given.names(row_names, count, "row names")
        self.low = self._side(given.each(low, count, "low", -np.inf))
        self.high = self._side(given.each(high, count, "high", np.inf))
        self.soft = given.each(soft, count, "soft", np.inf)
        self.squared = given.each(squared, count, "squared", 0) != 0
        self._set_bounds(
            given.each(lower, size, "lower", -np.inf), given.each(upper, size, "upper", np.inf)
        )
        self._check()
        self._last: _Score | None = None

    def _side(self, given: Array) -> Array:
        return np.where(self.is_whole, feasibility.nearly_whole(given), given)

    def _set_bounds(self, lower: Array, upper: Array) -> None:
        lower, upper = feasibility.whole_bounds(lower, upper)
        for at in np.flatnonzero(np.maximum(abs(lower), abs(upper)) >= EXACT - 1)[:1]:
            raise InputError(
                f"the integer {self.name(at)} is unbounded, which is not supported; "
                "give it a lower and an upper bound"
            )
        for at in np.flatnonzero(lower > upper)[:1]:
            raise InputError(f"the bounds of {self.name(at)} leave it no whole value")
        self.lower, self.upper = lower.astype(np.int64), upper.astype(np.int64)
        if (squares := self.quadratic.diagonal() * ((lower >= 0) & (upper <= 1))).any():  # x·x = x
            self.linear = self.linear + squares
            self.quadratic = (self.quadratic - sparse.diags_array(squares)).tocsr()

    def _check(self) -> None:
        for wrong, cause in [
            ((self.low == np.inf) | (self.high == -np.inf), "must reach infinity"),
            (
                self.low > self.high + self.tolerance,
                "has a lower side that is above its upper side",
            ),
            (self.soft < 0, "has a negative price"),
            (
                self.is_whole & (self.reach >= EXACT),
                "can sum to 2^53 or more, which is too large for exact arithmetic",
            ),
        ]:
            for at in np.flatnonzero(wrong)[:1]:
                raise InputError(f"the row {self.row_name(at)!r} {cause}")
        terms = np.append(self.linear, self.quadratic.data)
        if rounding.is_whole(terms).all() and arrays.magnitude(terms) >= EXACT:
            raise InputError("the objective must sum to less than 2^53 for exact arithmetic")

    def name(self, variable: Any) -> str:
        """For a message."""
        return f"x[{variable}]" if self.labels is None else repr(self.labels[variable])

    @property
    def has_row_names(self) -> bool:
        return self._row_names is not None

    def row_name(self, row: Any) -> str:
        return f"row {row}" if self._row_names is None else str(self._row_names[row])

    @property
    def num_variables(self) -> int:
        return len(self.linear)

    @property
    def view(self) -> "View[Model]":
        return View.of(self)._replace(unit=None)  # its states are not ranked by energy alone

    @property
    def sign(self) -> int:
        """The objective times this is minimised."""
        return 1 if self.sense == "min" else -1

    @cached_property
    def kinds(self) -> Array:
        """Each variable's `Kind`."""
        narrow = np.where((self.lower == 0) & (self.upper == 1), Kind.BIT, Kind.NARROW)
        return np.where(self.upper - self.lower > 1, Kind.INTEGER, narrow)

    @property
    def is_linear(self) -> bool:
        return not (self.quadratic.nnz or (self.squared & ~self.hard).any())

    @cached_property
    def hard(self) -> Array:
        return np.asarray(np.isinf(self.soft))

    @cached_property
    def is_whole(self) -> Array:
        """For each row, whether all its coefficients are."""
        marks = sparse.csr_array(self.rows, copy=True)
        marks.data = 1.0 * ~rounding.is_whole(marks.data)
        return np.asarray(arrays.row_sums(marks) == 0)

    @property
    def has_whole_excess(self) -> Array:
        """For each row, whether its sides are whole too."""
        return np.asarray(
            self.is_whole & rounding.is_whole(self.low) & rounding.is_whole(self.high)
        )

    @cached_property
    def reach(self) -> Array:
        """The most that each row's terms can sum to, in magnitude."""
        return np.asarray(abs(self.rows) @ np.maximum(abs(self.lower), abs(self.upper)))

    @cached_property
    def tolerance(self) -> Array:
        """By how much each row may miss a side and still hold."""
        return feasibility.tolerance(self.rows, self.is_whole, self.reach)

    def load_range(self) -> tuple[Array, Array]:
        """The least and the most that each row can sum to."""
        rising, falling = self.rows.maximum(0), self.rows.minimum(0)
        return (
            rising @ self.lower + falling @ self.upper,
            rising @ self.upper + falling @ self.lower,
        )

    @cached_property
    def span(self) -> float:
        """No two states' objectives differ by more."""
        most = np.maximum(abs(self.lower), abs(self.upper)).astype(np.float64)
        pairs = (2 if (self.lower < 0).any() else 1) * most @ (abs(self.quadratic) @ most)
        worst = np.maximum(*map(self._excess, self.load_range()))
        return float(abs(self.linear) @ (self.upper - self.lower) + pairs + self._price(worst))

    @cached_property
    def is_integer(self) -> bool:
        """Whether every objective is a whole number, and exact."""
        whole = rounding.is_whole(self._costs).all() and self.has_whole_excess[~self.hard].all()
        return bool(whole and isinstance(self.offset, int) and not self.noise)

    @cached_property
    def noise(self) -> float:
        """What rounding may add to an objective."""
        terms = np.append(self._costs, self.offset)
        return rounding.error(terms, self._largest + abs(self.offset))

    @cached_property
    def is_rounded(self) -> bool:
        return self.noise > 0 and self.noise >= rounding.resolution(self._costs)

    @cached_property
    def can_rank(self) -> bool:
        """Whether the costs of `assess` tell a better state from a worse, as a proof needs."""
        return rounding.error(self._costs, self._largest) < rounding.resolution(self._costs)

    @property
    def _costs(self) -> Array:
        return np.concatenate([self.linear, self.quadratic.data, self.soft[~self.hard]])

    @cached_property
    def _largest(self) -> float:
        """No sum on the way to a cost is larger."""
        most = np.maximum(abs(self.lower), abs(self.upper)).astype(np.float64)
        worst = np.maximum(*map(self._excess, self.load_range()))
        terms = most @ (abs(self.linear) + abs(self.quadratic) @ most)
        return float(terms + self._price(worst))

    @cached_property
    def floor(self) -> Number | None:
        """Known where the objective is a constant, so that any feasible state will do."""
        return None if self.linear.any() or self.quadratic.nnz else self.sign * self.offset

    @property
    def start(self) -> Array:
        return np.asarray(np.clip(0, self.lower, self.upper))

    def state(self, x: ArrayLike) -> Array:
        """Checked values."""
        values = arrays.weights(x, "a state")
        if values.shape != self.linear.shape:
            raise InputError(f"expected {self.num_variables} values, but got shape {values.shape}")
        for at in np.flatnonzero(
            (values < self.lower) | (values > self.upper) | ~rounding.is_whole(values)
        ):
            raise InputError(
                f"{self.name(at)} must be a whole number from {self.lower[at]} to "
                f"{self.upper[at]}, not {values[at]}"
            )
        return values.astype(np.int64)

    def _excess(self, loads: Array) -> Array:
        excess = np.maximum(self.low - loads, loads - self.high)
        return np.where(excess > self.tolerance, excess, 0.0)

    def _price(self, excess: Array) -> Any:
        soft = ~self.hard
        return excess[..., soft] ** (1 + self.squared[soft]) @ self.soft[soft]

    def assess(self, states: Array) -> tuple[Array, Array]:
        """The minimised costs and the rows' excesses, of one state or of rows of them.

        The costs leave out the offset, which could round their differences away.
        """
        values = states.astype(np.float64)
        excess = self._excess((self.rows @ values.T).T)
        objective = (values * (self.linear + (self.quadratic @ values.T).T)).sum(axis=-1)
        return self.sign * objective + self._price(excess), excess

    def _score(self, x: ArrayLike) -> _Score:
        """A search asks several things about each new best state, so the last is kept."""
        if (last := self._last) is not None and np.array_equal(last.x, x):
            return last
        costs, excess = self.assess(state := self.state(x))
        cost = float(costs + self.sign * self.offset)
        total = _plain(excess[self.hard].sum())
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
        broken = np.flatnonzero(self.hard & (excess > 0))
        return [{"name": self.row_name(at), "amount": _plain(excess[at])} for at in broken]

    def hardened(self) -> "View[Model]":
        """With no soft row: the excess on each of its sides is a new integer, with a cost."""
        if self.hard.all():
            return self.view
        for at in np.flatnonzero(~self.hard & ~self.has_whole_excess):
            raise InputError(f"the soft row {self.row_name(at)!r} has decimals, so it has no slack")
        (least, most), size = self.load_range(), self.num_variables
        room = np.stack([self.low - least, most - self.high]) * 1.0
        side, row = np.nonzero((room > 0) & ~self.hard)
        slack = sparse.csr_array(
            (1.0 - 2 * side, (row, np.arange(len(row)))), (len(least), len(row))
        )
        price, squared = self.sign * self.soft[row], self.squared[row]
        names = (
            f"{('short', 'over')[at]}({self.row_name(r)})#{r}"
            for at, r in zip(side, row, strict=True)
        )
        model = Model(
            sparse.block_diag(
                [self.quadratic, sparse.diags_array(price * squared, shape=(len(row),) * 2)]
            ),
            sparse.hstack([self.rows, slack]),
            self.low,
            self.high,
            linear=np.append(self.linear, price * ~squared),
            offset=self.offset,
            lower=np.append(self.lower, 0 * row),
            upper=np.append(self.upper, room[side, row]),
            sense=self.sense,
            labels=self.labels and [*self.labels, *names],
            row_names=self._row_names,
        )

        def with_excess(x: Array) -> Array:
            loads = self.rows @ x
            excess = np.stack([self.low - loads, loads - self.high])[side, row]
            return np.append(x, excess.clip(0)).astype(np.int64)

        return View(model, lambda x: x[:size], with_excess)

    def with_bounds(self, lower: Array, upper: Array) -> Self:
        """A copy within narrower bounds, which scores a state just as this does."""
        _ = self.tolerance, self.span, self._largest  # as they follow the bounds, fix them first
        other = copy.copy(self)
        for name in "fingerprint", "penalised", "kinds":
            vars(other).pop(name, None)
        other.lower, other.upper, other._last = lower, upper, None
        return other

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr((self.sense, self.offset)).encode())
        matrices = [(m.indptr, m.indices, m.data) for m in (self.quadratic, self.rows)]
        vectors = self.linear, self.low, self.high, self.lower, self.upper, self.soft, self.squared
        for part in (*vectors, *matrices[0], *matrices[1]):
            digest.update(part.astype("<f8").tobytes())
        return digest.hexdigest()

    def __repr__(self) -> str:
        return f"<Model of {self.num_variables} variables and {len(self.low)} rows>"


def _plain(value: Any) -> Number:
    return int(value) if value == int(value) else float(value)

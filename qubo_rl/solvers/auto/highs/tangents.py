"""A quadratic model as a series of linear ones, which HiGHS solves.

A convex square lies above its tangents, which are gathered (outer approximation, Duran and
Grossmann 1986). A concave one is replaced by its tangent at one state, the centre. So a convex
model gets a bound and at last a proof, and any other gets local optima from many centres.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from qubo_rl.problems import Array, Model, View
from qubo_rl.problems.statement import FAR
from qubo_rl.search import Budget, Proof, Search
from qubo_rl.search.replicas import Answers
from qubo_rl.solvers.auto.highs.oracle import NAME, Answer, Oracle
from qubo_rl.solvers.auto.highs.polishing import polished
from qubo_rl.solvers.auto.highs.scaling import CLOSE, Scaled, cost_unit, scaled
from qubo_rl.solvers.auto.highs.squares import squares_of

_FINE = {"mip_feasibility_tolerance": 1e-8, "primal_feasibility_tolerance": 1e-9}
_DIGITS = 6  # decimals in which two tangents must differ
_FIRST_POINTS, _NEAR = 5, 1e3  # along each square's range, within this of 0
_LARGEST_POINT, _WEIGHT_RANGE = 1e4, 1e8  # up to which bounds are trusted
_KEPT = 12  # the latest sets of tangents, where nothing is to be proved
_INNER = 20  # rounds with the integers fixed, where polishing has left a row broken
_PRICES = 10.0, 1e6  # the first and the most for breaking a concave row, over the largest cost
_FIRST_RADIUS = 10.0  # towards an infinite bound, where the approximation needs one


class Tangents:
    """The approximation's variables are the model's, each square's root and value, and slacks."""

    def __init__(self, oracle: Oracle, search: Search, view: View[Model], seed: int) -> None:
        self._oracle, self._search, self._view, self._model = oracle, search, view, view.problem
        self._rng, self._part = np.random.default_rng(seed), search.child(view, Budget(), NAME)
        self._squares = squares = squares_of(model := view.problem)
        self.is_convex, self.is_done = squares.is_convex, False
        self._rising, self._falling = squares.weights.maximum(0), squares.weights.minimum(0)
        self._convex = np.unique(self._rising.indices)
        lower, upper = np.clip(model.box(_FIRST_RADIUS), -_NEAR, _NEAR)
        middle, half = (
            squares.vectors @ (upper + lower) / 2,
            abs(squares.vectors) @ (upper - lower) / 2,
        )
        self._points = [
            (self._convex, (middle + share * half)[self._convex])
            for share in np.linspace(-1, 1, _FIRST_POINTS)
        ]
        self._linear, sizes = scaled(model), abs(squares.weights.data)
        is_even = sizes.max(initial=0) <= _WEIGHT_RANGE * sizes.min(initial=np.inf)
        self._is_trusted = self._linear.is_trusted and is_even and self.is_convex
        self._price, self._radius, self._turn = _PRICES[0], _FIRST_RADIUS, 0
        search.details.setdefault("ran", []).append(NAME)

    def advance(self, **limits: Any) -> None:
        """One round. `limits` are options of HiGHS."""
        model, count = self._model, self._count()
        answer = self._solve(centre := self._centre(), (model.lower, model.upper), limits)
        if self._is_trusted:
            self._learn(answer)
        if answer.status == "kUnbounded" and answer.x is not None:
            self.polish(answer.x, **limits)
            self._try_rays(limits)
            answer = self._solve(centre, model.box(self._radius), limits)._replace(status="")
            self._radius = min(10 * self._radius, FAR)
        if answer.x is not None:
            self.polish(answer.x, **limits)
            self._learn(answer._replace(status=""))
        is_settled = self.is_convex and answer.status == "kOptimal" and self._count() == count
        self.is_done |= is_settled or answer.status == "kInfeasible" or self._oracle.has_failed

    def polish(self, values: Array | None = None, **limits: Any) -> None:
        """An answer of the approximation, or else the search's best state."""
        model = self._model
        x = self._view.project(self._search.best.x) if values is None else self._offer(values)
        limit = {key: limits[key] for key in limits.keys() & {"time_limit"}}
        x = self._offer(polished(model, x, self._oracle, self.is_convex, **limit))
        bounds = [np.where(model.is_continuous, each, x) for each in model.box()]
        for _ in range(_INNER * bool(model.products.size and model.is_continuous.any())):
            if not model.violation(x) or (found := self._solve(x, bounds, limits).x) is None:
                break
            x = self._offer(found)
        self._price = min(self._price * (10 if model.violation(x) else 1), _PRICES[1])

    def _centre(self) -> Array:
        """The best state, one near it, and a random one take turns."""
        model, kind = self._model, self._turn % 3
        best, self._turn = 1.0 * self._view.project(self._search.best.x), self._turn + 1
        reach = self._radius + 2 * abs(best)
        anywhere = self._rng.uniform(
            np.maximum(model.lower, best - reach), np.minimum(model.upper, best + reach)
        )
        share = (0, self._rng.random() ** 2, 1)[kind]
        return np.where(self._rng.random(len(best)) < share, anywhere, best)

    def _offer(self, values: Array) -> Array:
        model = self._model
        x = model.nearest(values[: model.num_variables])
        self._points.append((self._convex, (self._squares.vectors @ x)[self._convex]))
        if not self.is_convex:
            del self._points[_FIRST_POINTS:-_KEPT]
        self._part.best.follow(Answers(model, x[None]))
        self._part.best.offer(x, model.energy(x))
        return x

    def _cuts(self) -> tuple[Array, Array]:
        """The distinct tangents: each one's square, and where it touches."""
        square, point = np.concatenate(self._points, axis=1)
        square, point = np.unique([square, point.round(_DIGITS).clip(-FAR, FAR)], axis=1)
        return square[point != 0].astype(np.int64), point[point != 0]

    def _count(self) -> int:
        return len(self._cuts()[0])

    def _solve(self, centre: Array, bounds: Sequence[Array], limits: dict[str, Any]) -> Answer:
        model, squares, linear = self._model, self._squares, self._linear
        lower, upper = bounds
        count, at = squares.vectors.shape[0], squares.vectors @ centre
        (square, point), unit = self._cuts(), sparse.eye_array(count, format="csr")
        slacks = np.flatnonzero(np.diff(self._falling.indptr)[1:])
        loose = -sparse.eye_array(len(squares.limits) + 1, format="csr")[:, 1 + slacks]
        forms = [squares.linear, sparse.csr_array(self._falling * (2 * at)), self._rising, loose]
        plain = np.setdiff1d(np.arange(len(model.low)), model.products.row)
        blocks = [
            forms,
            [linear.rows[plain], None, None, None],
            [squares.vectors, -unit, None, None],
            [None, sparse.diags_array(-2 * point) @ unit[square], unit[square], None],
        ]
        matrix, open_ = sparse.block_array(blocks, format="csr"), np.full(count, np.inf)
        matrix.eliminate_zeros()
        cost = matrix[[0]].toarray()[0]
        cost /= (scale := cost_unit(cost))
        cost[len(cost) - len(slacks) :] = self._price * (abs(cost).max() or 1)
        limit, none = squares.limits + (self._falling @ at**2)[1:], np.zeros(count)
        low = [np.full(len(limit), -np.inf), linear.low[plain], none, -(point**2)]
        high = [limit, linear.high[plain], none, np.full(len(point), np.inf)]
        is_continuous = np.append(model.is_continuous, np.ones(len(cost) - len(lower), dtype=bool))
        own = Scaled(
            matrix[1:], np.concatenate(low), np.concatenate(high), cost, is_continuous, scale
        )
        lower = np.concatenate([lower, -open_, none, 0 * slacks])
        upper = np.concatenate([upper, open_, open_, np.full(len(slacks), np.inf)])
        self._is_trusted &= abs(point).max(initial=0) <= _LARGEST_POINT
        start = None
        if self.is_convex and not model.violation(x := self._part.best.x):
            start = np.concatenate([x, squares.vectors @ x, (squares.vectors @ x) ** 2])
        seed = int(self._rng.integers(2**31))
        return self._oracle.solve(own, lower, upper, start, random_seed=seed, **_FINE, **limits)

    def _learn(self, answer: Answer) -> None:
        """What an answer of the whole approximation proves."""
        model, best = self._model, self._search.best
        if not self._is_trusted:
            return
        if answer.status == "kInfeasible" and not model.is_lenient:
            best.accept(Proof(NAME))
        if not math.isfinite(answer.bound):
            return
        bound = answer.bound + model.sign * model.offset
        least = abs(self._squares.weights[[0]].data).max(initial=0) or self._linear.unit
        slack = CLOSE * max(min(abs(bound), abs(answer.bound)), least / 10)
        best.raise_bound(math.ceil(bound - slack) if model.is_integer else bound - slack)
        if not model.violation(x := self._part.best.x) and abs(model.energy(x) - bound) <= slack:
            best.conclude(self._view.lift(x), NAME, 2 * slack * (not model.is_integer))

    def _try_rays(self, limits: dict[str, Any]) -> None:
        """With the factors of all products fixed, the model is linear, and may be unbounded."""
        model, x = self._model, self._part.best.x
        if self._linear.is_trusted and not model.violation(x):
            is_factor = np.isin(np.arange(len(x)), self._squares.vectors.indices)
            bounds = [np.where(is_factor, x, each) for each in (model.lower, model.upper)]
            if self._solve(1.0 * x, bounds, limits).status == "kUnbounded":
                self._search.best.conclude(self._view.lift(x), NAME, math.inf)

"""Proofs and bounds on models with continuous variables, beside their optima in exact fractions.

    .venv/bin/python -m benchmarks.mixed_proofs 3000 [--solve]

A model has bits and up to three continuous terms. Each term is a variable, a square t² - 2ct, or a
product t·u, so that it takes the values of an interval. Rows and costs are linear in the terms,
the cost may have products of the plain variables, and there may be indicators, an SOS and
semi-continuous variables. For each way of settling the bits and the logic, the optimum is a
stationary point of some face of a polyhedron, and all faces are tried.
"""

import argparse
import collections
import itertools
import math
import sys
import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from benchmarks.proofs import by_exact_solver, numbers_of
from qubo_rl import InputError, Model, solve
from qubo_rl.exact.process import Process
from qubo_rl.presolve.propagation import tightened

_PROMISED = 2e-6  # of the objective, or absolute; docs/models.md has the rule
_BOX, _FAR = Fraction(10) ** 80, Fraction(10) ** 50  # stands for infinity; an optimum out there
_ZERO = Fraction(0), Fraction(0)
Interval = tuple[Fraction, Fraction]
Row = tuple[list[Fraction], Fraction]  # its load is at most its limit


class Case(NamedTuple):
    model: Model
    best: Any  # the optimum, which is infinite if it is infeasible or unbounded


class _Term(NamedTuple):
    bounds: list[tuple[float, float]]  # of its one or two variables
    centre: float | None  # c, of a square
    values: Interval


def _exact(value: float) -> Fraction:
    """As it would be written, so that 4 is five times 0.8."""
    return Fraction(str(value)) if math.isfinite(value) else _BOX * int(math.copysign(1, value))


def _bounds(rng: np.random.Generator) -> tuple[float, float]:
    top = math.inf if rng.random() < 0.35 else rng.integers(1, 10) * 10.0 ** rng.integers(-3, 13)
    top = top if rng.random() < 0.6 else float(rng.integers(1, 100))
    return float(rng.choice([0, 0, -top])), float(top)


def _term(rng: np.random.Generator, is_plain: bool) -> _Term:
    own = _bounds(rng)
    low, high = map(_exact, own)
    if is_plain:
        return _Term([own], None, (low, high))
    if rng.random() < 0.5:
        centre = float(rng.choice([0, 2.0 ** rng.integers(-8, 12)]))
        points = low, high, min(max(Fraction(centre), low), high)
        values = [each * (each - 2 * Fraction(centre)) for each in points]
        return _Term([own], centre, (min(values), max(values)))
    other = _bounds(rng)
    values = [one * _exact(each) for one in (low, high) for each in other]
    return _Term([own, other], None, (min(values), max(values)))


def _numbers(rng: np.random.Generator, count: int, span: int) -> Any:
    """Those of proofs.py, or short ones whose sizes differ by up to 10 to the power `span`."""
    if span and rng.random() < 0.3:
        return rng.permutation(np.array(numbers_of(rng, count), dtype=float))
    powers = rng.integers(-(span // 2), span - span // 2 + 1, count) * (rng.random(count) < 0.6)
    return rng.integers(-9, 10, count) * 10.0**powers


def case_of(seed: int) -> Case:
    """Most have a planted state. Raises where a model is refused."""
    rng = np.random.default_rng(seed)
    plain_share, span = rng.choice([1, 1, 0.5]), int(rng.choice([0, 3, 6, 9, 15]))
    terms = [_term(rng, rng.random() < plain_share) for _ in range(rng.integers(1, 4))]
    plain = [at for at, each in enumerate(terms) if len(each.bounds) == 1 and each.centre is None]
    size, count = len(terms) + int(rng.integers(0, 4)), int(rng.integers(1, 4))
    cost, *rows = (_numbers(rng, size, span) for _ in range(count + 1))
    pairs = np.zeros((size, size))
    if rng.random() < 0.5:
        own = _numbers(rng, len(plain) ** 2 + 1, span)[1:].reshape(len(plain), len(plain))
        pairs[np.ix_(plain, plain)] = (
            np.triu(own) if rng.random() < 0.5 else abs(own) * np.eye(len(own))
        )
    scale = 10.0 ** (rng.integers(-3, 8) * (span > 3))
    planted = [sorted([scale * rng.normal(), *map(float, each.values)])[1] for each in terms]
    loads = np.array(rows) @ [*planted, *rng.integers(2, size=size - len(terms))]
    loads *= rng.choice([1, 1, 0.5, -1], count)
    low, high = (np.where(rng.random(count) < 0.45, end, loads) for end in (-math.inf, math.inf))

    has_logic, bits = rng.random() < 0.5, range(len(terms), size)
    switches = {
        row: (int(rng.choice(bits)), int(rng.integers(2)))
        for row in range(count)
        if has_logic and bits and rng.random() < 0.6
    }
    is_set = has_logic and len(plain) > 1 and rng.random() < 0.4
    sos = [(int(rng.integers(1, len(plain))), plain)] if is_set else []
    semi = {
        at: min(terms[at].bounds[0][1] / 2, scale)
        for at in plain
        if has_logic and rng.random() < 0.25
    }
    model = _model(terms, cost, pairs, np.array(rows), low, high, switches, sos, semi)

    best: Any = math.inf
    for chosen in itertools.product((0, 1), repeat=len(bits)):
        state, sides = dict(zip(bits, chosen, strict=True)), list[Row]()
        for at, row in enumerate(rows):
            if at not in switches or state[switches[at][0]] == switches[at][1]:
                load = sum(_exact(row[bit]) * state[bit] for bit in bits)
                for way, side in (1, high[at]), (-1, low[at]):
                    own = [way * _exact(each) for each in row[: len(terms)]]
                    sides += [(own, way * (_exact(side) - load))] if math.isfinite(side) else []
        fixed = sum(_exact(cost[bit]) * state[bit] for bit in bits)
        for intervals in _settled(terms, sos, semi):
            best = min(best, fixed + _lowest(cost, pairs, sides, intervals))
    return Case(model, -math.inf if best < -_FAR else best)


def _model(
    terms: list[_Term],
    cost: Any,
    pairs: Any,
    rows: Any,
    low: Any,
    high: Any,
    switches: dict[int, tuple[int, int]],
    sos: list[tuple[int, list[int]]],
    semi: dict[int, float],
) -> Model:
    """A term's first variable has its place, and the second factors of products come last."""
    count, seconds = len(cost), [each.bounds[1] for each in terms if len(each.bounds) == 2]
    bounds = [each.bounds[0] for each in terms] + [(0.0, 1.0)] * (count - len(terms)) + seconds
    size, partners = len(bounds), itertools.count(count)
    linear = np.pad(np.vstack([cost, rows]), ((0, 0), (0, size - count)))
    matrices = np.zeros((len(linear), size, size))
    matrices[0, :count, :count] = pairs
    for at, term in enumerate(terms):
        if term.centre is not None or len(term.bounds) == 2:
            matrices[:, at, next(partners) if term.centre is None else at] = linear[:, at]
            linear[:, at] *= -2 * (term.centre or 0)
    kinds = ["binary" if len(terms) <= at < count else "continuous" for at in range(size)]
    lower, upper = np.transpose(bounds)
    for at, least in semi.items():
        kinds[at], lower[at] = "semi-continuous", least
    return Model(
        matrices[0],
        linear[1:],
        low,
        high,
        linear=linear[0],
        lower=lower,
        upper=upper,
        kinds=kinds,
        products=dict(enumerate(matrices[1:])),
        indicators=switches,
        sos=sos,
    )


def _settled(
    terms: list[_Term], sos: list[tuple[int, list[int]]], semi: dict[int, float]
) -> Iterator[Sequence[Interval]]:
    """The terms' intervals, for each way of satisfying the sets and semi-continuity."""
    ways = [
        [_ZERO, (_exact(semi[at]), each.values[1])] if at in semi else [each.values]
        for at, each in enumerate(terms)
    ]
    order, members = sos[0] if sos else (0, [])
    for first in range(len(members) - order + 1):
        zero = {*members} - {*members[first : first + order]}
        yield from itertools.product(*([_ZERO] if at in zero else w for at, w in enumerate(ways)))


def _lowest(cost: Any, pairs: Any, rows: list[Row], intervals: Sequence[Interval]) -> Any:
    size, best = len(intervals), math.inf
    linear = [_exact(each) for each in cost[:size]]
    hessian = [
        [_exact(pairs[i, j]) + _exact(pairs[j, i]) for j in range(size)] for i in range(size)
    ]
    sides = list(rows)
    for at, (low, high) in enumerate(intervals):
        unit = [Fraction(at == each) for each in range(size)]
        sides += [(unit, high), ([-each for each in unit], -low)]
    for count in range(0 if pairs.any() else size, size + 1):
        for tight in itertools.combinations(sides, count):
            system = [
                [*hessian[at], *(row[at] for row, _ in tight), -linear[at]] for at in range(size)
            ]
            system += [[*row, *[Fraction(0)] * count, limit] for row, limit in tight]
            x = _solved(system)[:size]
            if x and all(_dot(row, x) <= limit for row, limit in sides):
                best = min(best, _dot(linear, x) + _dot([_dot(h, x) for h in hessian], x) / 2)
    return best


def _dot(one: Sequence[Fraction], other: Sequence[Fraction]) -> Any:
    return sum(a * b for a, b in zip(one, other, strict=True) if a)


def _solved(system: list[list[Fraction]]) -> list[Fraction]:
    """By Gauss and Jordan. It is empty if there is no single solution."""
    for at in range(len(system)):
        place = next((row for row in range(at, len(system)) if system[row][at]), None)
        if place is None:
            return []
        system[at], system[place] = system[place], system[at]
        system[at] = pivot = [each / system[at][at] for each in system[at]]
        for row, own in enumerate(system):
            if row != at and own[at]:
                system[row] = [a - own[at] * b for a, b in zip(own, pivot, strict=True)]
    return [row[-1] for row in system]


def verdict(case: Case, claim: str | None, bound: float | None) -> str:
    """An answer may use the rows' tolerance, and so be better than the exact optimum."""
    if claim == "infeasible":
        return claim if case.best == math.inf else "FALSE"
    if claim == "unbounded":
        return claim if case.best in (-math.inf, math.inf) else "FALSE"
    if bound is None:
        return "no claim"
    slack = _slack(case.model, bound) if claim else 0
    return "FALSE" if case.best < bound - slack else claim or "a bound"


def _slack(model: Model, value: float) -> float:
    largest = max(abs(model.linear).max(), abs(model.quadratic).max())
    return float(_PROMISED * max(abs(value), min(largest, 1), 1e-6 * largest))


def quality(case: Case, objective: float | None) -> str:
    """Of an answer, proved or not."""
    if case.best in (-math.inf, math.inf):
        return "no optimum"
    if objective is None:
        return "none"
    return "worse" if case.best < objective - _slack(case.model, objective) else "the optimum"


def verdicts(case: Case, process: Process, seconds: float) -> dict[str, str]:
    """Of each prover."""
    is_empty = tightened(case.model.view.problem) is None
    name, best = by_exact_solver(case.model, process, seconds)
    return {
        "bounds": verdict(case, "infeasible" if is_empty else None, None),
        name: verdict(case, best.proof and best.proof.claim, best.bound),
        "answer": quality(case, case.model.decode(best.x).objective),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", type=int)
    parser.add_argument("--first", type=int, default=0, help="seed")
    parser.add_argument("--seconds", type=float, default=1.0, help="for each model")
    parser.add_argument("--solve", action="store_true", help="through `solve`, which is slower")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    counts: collections.Counter[tuple[str, str]] = collections.Counter()
    with Process() as process:
        for seed in range(args.first, args.first + args.models):
            try:
                case = case_of(seed)
                if args.solve:
                    result = solve(case.model, time_limit=args.seconds, threads=1, seed=seed)
                    found = {"solve": verdict(case, result.details.get("proved"), result.bound)}
                    found["answer"] = quality(case, result.objective)
                else:
                    found = verdicts(case, process, args.seconds)
            except InputError:
                found = {"model": "refused"}
            counts.update(found.items())
            if "FALSE" in found.values():
                print(seed, found, flush=True)
    for (prover, outcome), count in sorted(counts.items()):
        print(f"{prover:<8}{outcome:<12}{count:>7}")
    sys.exit(any(outcome == "FALSE" for _, outcome in counts))


if __name__ == "__main__":
    main()

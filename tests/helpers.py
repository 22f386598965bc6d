import csv
import itertools
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from qubo_rl import Model, Qubo

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared" / "instances"
COMMAND = [sys.executable, "-m", "qubo_rl"]


def all_bits(size):
    return np.array(list(itertools.product([0, 1], repeat=size)), dtype=np.int64)


def quadratic(matrix, x):
    """x'Qx for each row of x, straight from the definition."""
    x = np.asarray(x, dtype=matrix.dtype)
    return ((x @ matrix) * x).sum(axis=-1)


def minimum(matrix):
    return quadratic(matrix, all_bits(len(matrix))).min()


def squares(sizes, low=-20, high=20):
    return sizes.flatmap(lambda n: hnp.arrays(np.int64, (n, n), elements=st.integers(low, high)))


def metrics(folder):
    with (folder / "logs" / "version_0" / "metrics.csv").open() as file:
        return list(csv.DictReader(file))


def load_checkpoint(path, name="rla"):
    from qubo_rl.learning.policies import checkpoint
    from qubo_rl.solvers.registry import LEARNERS

    return checkpoint.load(Path(path), LEARNERS[name])


def exact_solver_first(monkeypatch):
    """Our own search gets no turn until the exact solver has had a long one."""
    from qubo_rl.solvers.auto.planning import Plan, plan

    def reordered(*arguments):
        entrants = plan(*arguments).entrants
        trees = [each for each in entrants if each.solver in ("highs", "scip") and not each.options]
        others = [each._replace(share=1e-6) for each in entrants if each not in trees]
        return Plan((*trees, *others) if trees else entrants)

    monkeypatch.setattr("qubo_rl.solvers.auto.plan", reordered)


def shuffled(problem):
    """A bare QUBO with the variables in another order."""
    qubo = problem.qubo
    order = np.random.default_rng(1).permutation(qubo.num_variables)
    return Qubo(qubo.upper_triangle()[order][:, order], qubo.offset)


def all_values(model):
    ranges = [range(low, high + 1) for low, high in zip(model.lower, model.upper, strict=True)]
    return np.array(list(itertools.product(*ranges)), dtype=np.int64)


def random_model(seed, soft=False):
    """A small model, and each state's (total violation, minimised cost), in exact fractions."""
    rng = np.random.default_rng(seed)
    size, count, unit = rng.integers(1, 7), rng.integers(0, 5), int(rng.choice([1, 10]))
    lower = rng.integers(-2, 2, size) * (wide := rng.random(size) < 0.4)
    upper = lower + np.where(wide, rng.integers(0, 5, size), 1)
    pairs = rng.integers(-9, 10, (size, size)) * (rng.random() < 0.5)
    linear, rows = rng.integers(-20, 21, size), rng.integers(-9, 10, (count, size))
    rows *= rng.random((count, size)) < 0.8
    middle = rows @ rng.integers(lower, upper + 1) + rng.integers(-9, 9, count) * (seed % 5 == 0)
    kinds, sign = rng.integers(4, size=count), int(rng.choice([1, -1]))
    low = np.choose(kinds, [middle, middle - 3, middle - 2, -(10**6)])
    high = np.choose(kinds, [middle, middle + 4, 10**6, middle + 1])
    prices = np.where(soft & (rng.random(count) < 0.6), rng.integers(1, 9, count), 0)
    squared = rng.random(count) < 0.5
    model = Model(
        pairs / unit,
        rows / unit,
        np.where(kinds == 3, -np.inf, low / unit),
        np.where(kinds == 2, np.inf, high / unit),
        linear=linear / unit,
        offset=7,
        lower=lower,
        upper=upper,
        sense="min" if sign == 1 else "max",
        soft=np.where(prices > 0, prices, np.inf),
        squared=squared,
    )
    truth = {}
    for x in all_values(model):
        excess = [
            Fraction(int(e), unit) for e in np.maximum(low - rows @ x, rows @ x - high).clip(0)
        ]
        cost = sign * (Fraction(int(x @ pairs @ x + linear @ x), unit) + 7)
        cost += sum(
            int(p) * e ** (1 + int(s)) for p, e, s in zip(prices, excess, squared, strict=True)
        )
        truth[tuple(x)] = sum(e for p, e in zip(prices, excess, strict=True) if not p), cost
    return model, truth

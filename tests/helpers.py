import csv
import itertools
import sys
from pathlib import Path

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

from qubo_rl import Qubo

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
    from qubo_rl.policies import checkpoint
    from qubo_rl.solvers.job import learner_of

    return checkpoint.load(Path(path), learner_of(name))


def shuffled(problem):
    """A bare QUBO with the variables in another order."""
    qubo = problem.qubo
    order = np.random.default_rng(1).permutation(qubo.num_variables)
    return Qubo(qubo.upper_triangle()[order][:, order], qubo.offset)

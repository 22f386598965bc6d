"""Write a dense QUBO as a symmetric matrix of 16-bit integers.

.venv/bin/python benchmarks/dense.py uniform 32768 FILE.npy    # the ABS paper's section 4.1.3
.venv/bin/python benchmarks/dense.py p3000.1 FILE.npy          # Palubeckis's; to be maximised
"""

import argparse
import math
from collections.abc import Iterator

import numpy as np

from qubo_rl.problems.arrays import Array

_TILE = 512


def uniform(size: int) -> Array:
    return np.random.default_rng(0).integers(-(2**15), 2**15, (size, size), dtype=np.int16)


def palubeckis(size: int, density: int, state: int) -> Array:
    def draws() -> Iterator[float]:
        nonlocal state
        while True:
            state = state * 16807 % (2**31 - 1)
            yield state / 2**31

    matrix, draw = np.zeros((size, size), dtype=np.int16), draws()
    for row in range(size):
        matrix[row, row:] = [
            math.floor(201 * next(draw) - 100) if j == row or 100 * next(draw) <= density else 0
            for j in range(row, size)
        ]
    return matrix


def mirror(matrix: Array) -> None:
    """Copy the upper triangle to the lower, in place."""
    for start in range(0, len(matrix), _TILE):
        span = slice(start, start + _TILE)
        matrix[span, :start] = matrix[:start, span].copy().T
        matrix[span, span] = np.triu(matrix[span, span]) + np.triu(matrix[span, span], 1).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("uniform", "p3000.1"))
    parser.add_argument("size", type=int, nargs="?", default=1024)
    parser.add_argument("file")
    args = parser.parse_args()
    matrix = uniform(args.size) if args.kind == "uniform" else palubeckis(3000, 50, 31000)
    mirror(matrix)
    np.save(args.file, matrix)


if __name__ == "__main__":
    main()

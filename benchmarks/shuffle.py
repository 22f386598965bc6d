"""Write a problem as a bare QUBO with its variables in a random order.

    .venv/bin/python benchmarks/shuffle.py FILE OUT.qubo [--penalty P] [--scale S]

It prints what to add to a feasible energy, after dividing by the scale, to get the objective.
"""

import argparse
from pathlib import Path

import numpy as np

import qubo_rl
from qubo_rl import formats


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("out", type=Path)
    parser.add_argument("--penalty", type=float)
    parser.add_argument("--scale", type=float, default=1)
    args = parser.parse_args()
    problem = qubo_rl.read(args.file, penalty=args.penalty)
    order = np.random.default_rng(0).permutation(problem.num_variables)
    formats.write(
        qubo_rl.Qubo(problem.qubo.upper_triangle()[order][:, order] * args.scale), args.out
    )
    print(problem.qubo.offset - problem.energy_at(0))


if __name__ == "__main__":
    main()

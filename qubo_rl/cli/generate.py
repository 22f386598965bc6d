"""Write a random instance in its field's format."""

import argparse
import sys
from pathlib import Path

from qubo_rl import formats
from qubo_rl.problems.generators import FAMILIES, generate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("family", metavar="FAMILY", help=", ".join(FAMILIES))
    add("size", metavar="SIZE", type=int, help="variables, nodes, cities, facilities or queens")
    add("--seed", metavar="N", type=int, default=0, help="(0)")
    add("--density", metavar="D", type=float, help="the share of pairs that interact")
    add("-o", "--output", metavar="FILE", type=Path, help="(standard output); *.gz compresses")


def run(args: argparse.Namespace) -> int:
    problem = generate(args.family, args.size, args.seed, args.density)
    if args.output is None:
        sys.stdout.write(formats.text_of(problem)[0])
        sys.stdout.flush()
    else:
        formats.write(problem, args.output)
    return 0

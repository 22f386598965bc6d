"""Write a problem file in another format."""

import argparse
from pathlib import Path

from qubo_rl import formats
from qubo_rl.cli import reading
from qubo_rl.errors import InputError
from qubo_rl.formats.streams import STANDARD, plain_suffix
from qubo_rl.problems import Ising


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="plain or compressed; - is standard input")
    reading.add_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        metavar="FILE",
        required=True,
        help="*.lp or *.mps; or with any penalties *.qubo, *.coo or *.npz; *.gz compresses",
    )


def run(args: argparse.Namespace) -> int:
    if args.output == STANDARD:
        raise InputError("convert takes the format from the output's name, so it needs a file")
    reading.require_outputs([args.output], [args.file])
    problem = reading.read(args.file, args)
    formats.write(problem, args.output)
    print(f"{args.output}: {problem.num_variables:,} variables, read as {problem.read_as}")
    suffix = plain_suffix(Path(args.output))
    if suffix in formats.QUADRATIC:
        bits = problem.qubo.num_variables
        if bits != problem.num_variables:
            print(f"its penalty form has {bits:,} bits: those of the variables, then slack bits")
        sign, shift = "-" if problem.sense == "max" else "", problem.energy_at(0)
        if sign or shift:
            print(
                f"it is minimised: its energy is {sign}objective" + (f" {shift:+}" if shift else "")
            )
        written = problem if isinstance(problem, Ising) and suffix == ".coo" else problem.qubo
        offset = written.offset
        if offset:
            print(f"it has an offset of {offset}, which qubo-rl reads and other tools do not")
    return 0

"""The arguments that say how a problem file is read, for `solve` and `convert`."""

import argparse
from pathlib import Path

from qubo_rl import formats
from qubo_rl.errors import InputError
from qubo_rl.formats import graph
from qubo_rl.formats.streams import STANDARD
from qubo_rl.problems import Lhz, Problem
from qubo_rl.system import files


def number(text: str) -> float:
    """Whole numbers stay exact."""
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--format", metavar="F", help=f"{', '.join(formats.FORMATS)} (detected)")
    add("--instance", metavar="K", type=int, help="of an OR-Library file (1)")
    add("--problem", metavar="P", help=f"what a DIMACS graph asks: {', '.join(graph.PROBLEMS)}")
    add("--maximize", action="store_true", help="maximise a QUBO")
    add("--penalty", metavar="P", type=number, help="for constraints (a sound one)")
    add("--lhz", action="store_true", help="take a quadratic problem's LHZ embedding")


def read(file: str, args: argparse.Namespace) -> Problem:
    penalty = None if args.lhz else args.penalty
    problem = formats.read(
        file,
        args.format,
        maximize=args.maximize,
        penalty=penalty,
        instance=args.instance,
        problem=args.problem,
    )
    return Lhz(problem, args.penalty) if args.lhz else problem


def require_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Each can be written, and takes the place of no other file of this command."""
    sources = [Path(name) for name in inputs if name and Path(name).is_file()]
    for path in [Path(name) for name in outputs if name is not None and name != STANDARD]:
        files.require_writable(path)
        if path.exists() and any(map(path.samefile, sources)):
            raise InputError(f"{path}: the output would overwrite an input")

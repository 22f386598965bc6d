"""Solve problem files."""

import argparse
import sys
from pathlib import Path

from qubo_rl import solvers
from qubo_rl.cli import many, reading, solver_help
from qubo_rl.cli.display import summary
from qubo_rl.cli.plot import Trace
from qubo_rl.cli.reading import number
from qubo_rl.cli.request import Request, save, status_of
from qubo_rl.errors import InputError
from qubo_rl.formats import solutions, streams


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-h", "--help", action=solver_help.Help, nargs=0, help="after --solver NAME, for it alone")
    add(
        "files",
        metavar="FILE",
        nargs="+",
        help="or a folder; may be compressed; - is standard input",
    )
    reading.add_arguments(parser)
    add("--solver", metavar="NAME", help=f"{', '.join(solvers.SOLVERS)} (auto)")
    add("--checkpoint", metavar="PATH", help="run this trained policy")
    add(
        "--network", metavar="NAME", help="your module: a dotted name, or {_target_:NAME,KEY:VALUE}"
    )
    add("--wrappers", metavar="NAME", nargs="*", help="likewise, those it was trained with")
    add("--time-limit", metavar="SECONDS", type=float, help="of search (10, without --steps)")
    add("--steps", metavar="N", type=number, help="flips or sweeps in each replica")
    add("--target", metavar="VALUE", type=number, help="stop at this objective")
    add("--gap", metavar="SHARE", type=float, help="stop this near to a bound; 0.01 is 1%%")
    add("--initial", metavar="FILE", help="start from a saved solution")
    add("--fix", metavar="FILE", help="hold the variables that it names at its values")
    add("--change-cost", metavar="COST", type=float, help="for each integer that leaves --initial")
    add("--solutions", metavar="K", type=int, help="also list the K best distinct ones")
    add("--seed", metavar="N", type=int, help="(random, and reported)")
    add("--threads", metavar="N", type=int, help="(all cores)")
    add("--device", default="cpu", help="cpu, cuda or cuda:N; CUDA has not been run on a GPU")
    add("--backend", metavar="NAME", help="numba (on a CPU) or torch")
    add("--set", metavar="KEY=VALUE", action="extend", nargs="+", default=[], help="solver options")
    add("--log", action="store_true", help="print a line for each improvement")
    add("--explain", action="store_true", help="print auto's plan, and what each worker gained")
    add("--json", action="store_true", help="print a JSON object for each file")
    forms = "*.csv; the field's form as *.sol, *.tour, *.sln or - (standard output); else JSON"
    add("-o", "--output", metavar="FILE", help=f"save the answer: {forms}; a folder, for several")
    add("--plot", metavar="FILE", help="draw the search: *.png, *.svg or *.pdf")


def run(args: argparse.Namespace) -> int:
    if len(args.files) > 1 or Path(args.files[0]).is_dir():
        return many.run(args)
    (file,), printed = args.files, args.output == streams.STANDARD
    request = Request(args, sys.stderr if args.json or printed else sys.stdout)
    trace = None if args.plot is None else Trace(Path(args.plot))
    if trace is not None and args.output and Path(args.output).resolve() == trace.path.resolve():
        raise InputError(f"{args.plot}: the plot would overwrite the output")
    reading.require_outputs([args.output, args.plot], [file, args.checkpoint, args.fix])
    problem = reading.read(file, args)
    writer = None if args.output is None else solutions.writer(problem, args.output)
    result = request.solve(problem, trace)
    if result is None:
        return 0
    text = writer and writer(result)
    try:
        if writer is not None and not printed:
            save(text, Path(args.output))
    finally:  # a full disk must not lose the answer
        if printed and text and not args.json:
            sys.stdout.flush()
            sys.stdout.buffer.write(streams.encoded(text))
        else:
            print(result.to_json() if args.json else summary(result), flush=True)
    if trace is not None:
        trace.draw(problem, result)
    return status_of(result)

"""Solve a problem file."""

import argparse
from pathlib import Path

from qubo_rl import files, formats, solvers
from qubo_rl.cli.display import progress_bar, summary
from qubo_rl.engines.budget import Budget
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.errors import InputError
from qubo_rl.formats.tsplib import tour_text
from qubo_rl.problems import Lhz


def number(text: str) -> float:
    """Whole numbers stay exact."""
    return int(text) if text.lstrip("+-").isdigit() else float(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", metavar="FILE", type=Path, help="plain, or compressed with gzip or xz")
    add("--format", metavar="F", help=f"{', '.join(formats.FORMATS)} (detected)")
    add("--maximize", action="store_true", help="maximise a QUBO")
    add("--penalty", metavar="P", type=number, help="for constraints (a sound one)")
    add("--lhz", action="store_true", help="solve a quadratic problem in its LHZ embedding")
    add("--solver", metavar="NAME", default="auto", help=", ".join(solvers.SOLVERS))
    add("--checkpoint", metavar="PATH", help="run this trained policy")
    add("--time-limit", metavar="SECONDS", type=float, help="of search (10, without --steps)")
    add("--steps", metavar="N", type=number, help="flips or sweeps in each replica")
    add("--target", metavar="VALUE", type=number, help="stop at this objective")
    add("--seed", metavar="N", type=int, help="(random, and reported)")
    add("--threads", metavar="N", type=int, help="(all cores)")
    add("--device", default="cpu", help="cpu, cuda or cuda:N; CUDA has not been run on a GPU")
    add("--backend", metavar="NAME", help="numba (on a CPU) or torch")
    add("--set", metavar="KEY=VALUE", action="extend", nargs="+", default=[], help="solver options")
    add("--json", action="store_true", help="print one JSON object")
    add("-o", "--output", metavar="FILE", type=Path, help="save the JSON, or a tour as *.tour")


def _options(settings: list[str]) -> dict[str, str]:
    for setting in settings:
        if "=" not in setting:
            raise InputError(f"--set takes KEY=VALUE, not {setting!r}")
    return dict(setting.split("=", 1) for setting in settings)


def run(args: argparse.Namespace) -> int:
    budget = Budget(args.time_limit, args.steps, args.target)
    hardware, options = Hardware(args.device, args.backend, args.threads), _options(args.set)
    penalty = None if args.lhz else args.penalty
    problem = formats.read(args.file, args.format, maximize=args.maximize, penalty=penalty)
    if args.lhz:
        problem = Lhz(problem, args.penalty)
    as_tour = args.output is not None and args.output.suffix.lower() == ".tour"
    if args.output is not None:
        files.require_writable(args.output)
        inputs = [path for path in (args.file, args.checkpoint) if path and Path(path).is_file()]
        if args.output.exists() and any(map(args.output.samefile, inputs)):
            raise InputError(f"{args.output}: the output would overwrite an input")
        if as_tour and problem.kind != "tsp":
            raise InputError(f"{args.output}: only a TSP has a tour, and this is a {problem.kind}")

    with progress_bar() as on_progress:
        monitor = Monitor(problem, budget, on_progress)
        result = solvers.run(monitor, args.solver, hardware, args.seed, args.checkpoint, options)
    if result.details.get("rank"):  # the ranks of a job share one answer, which the first reports
        return 0
    try:
        if as_tour and result.tour:
            files.write_text(args.output, tour_text(result.tour))
        elif args.output is not None and not as_tour:
            files.write_text(args.output, result.to_json() + "\n")
    finally:  # a full disk must not lose the answer
        print(result.to_json() if args.json else summary(result), flush=True)
    return 0 if result.feasible else 3

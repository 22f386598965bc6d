"""Solve a problem file."""

import argparse
import sys
from pathlib import Path

from qubo_rl import solvers
from qubo_rl.cli import reading, solver_help
from qubo_rl.cli.display import progress_bar, summary
from qubo_rl.cli.explain import Explanation
from qubo_rl.cli.plot import Trace
from qubo_rl.cli.reading import number
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.formats import solutions, starts, streams
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.search import Budget, Search


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-h", "--help", action=solver_help.Help, nargs=0, help="after --solver NAME, for it alone")
    reading.add_arguments(parser)
    add("--solver", metavar="NAME", help=f"{', '.join(solvers.SOLVERS)} (auto)")
    add("--checkpoint", metavar="PATH", help="run this trained policy")
    add("--network", metavar="NAME", help="the dotted name of your module, for its checkpoint")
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
    add("--explain", action="store_true", help="print auto's plan, and what each worker gained")
    add("--json", action="store_true", help="print one JSON object")
    forms = "*.csv; the field's form as *.sol, *.tour, *.sln or - (standard output); else JSON"
    add("-o", "--output", metavar="FILE", help=f"save the answer: {forms}")
    add("--plot", metavar="FILE", help="draw the search: *.png, *.svg or *.pdf")


def _options(settings: list[str]) -> dict[str, str]:
    for setting in settings:
        if "=" not in setting:
            raise InputError(f"--set takes KEY=VALUE, not {setting!r}")
    return dict(setting.split("=", 1) for setting in settings)


def run(args: argparse.Namespace) -> int:
    budget = Budget(args.time_limit, args.steps, args.target)
    hardware, options = Hardware(args.device, args.backend, args.threads), _options(args.set)
    printed = args.output == streams.STANDARD
    trace = None if args.plot is None else Trace(Path(args.plot))
    if trace is not None and args.output and Path(args.output).resolve() == trace.path.resolve():
        raise InputError(f"{args.plot}: the plot would overwrite the output")
    reading.require_outputs([args.output, args.plot], [args.file, args.checkpoint, args.fix])
    problem = reading.read(args)
    writer = None if args.output is None else solutions.writer(problem, args.output)
    start = None if args.initial is None else starts.read(args.initial, problem)
    fixed = None if args.fix is None else starts.read_fixed(args.fix, problem)
    search = Search.planned(problem, budget, args.gap, start, fixed, args.change_cost)

    explanation = Explanation(sys.stderr if args.json or printed else sys.stdout)
    search.hooks.explaining = explanation if args.explain else None
    if trace is not None:
        trace.watch(search)
    with progress_bar(search):
        result = solvers.run(
            search,
            args.solver or "auto",
            hardware,
            args.seed,
            Steering(args.checkpoint, network=args.network, wrappers=args.wrappers),
            options,
            args.solutions,
            outputs=[args.output, args.plot],
        )
    if result.details.get("rank"):  # the ranks of a job share one answer, which the first reports
        return 0
    if args.explain:
        explanation.finish()
    text = writer and writer(result)
    try:
        if writer is not None and not printed:
            _save(text, Path(args.output))
    finally:  # a full disk must not lose the answer
        if printed and text and not args.json:
            sys.stdout.flush()
            sys.stdout.buffer.write(streams.encoded(text))
        else:
            print(result.to_json() if args.json else summary(result), flush=True)
    if trace is not None:
        trace.draw(problem, result)
    return 0 if result.status in ("optimal", "feasible") else 3


def _save(text: str | None, path: Path) -> None:
    if text is None:
        print(f"qubo-rl: {path} is not written, as no solution is feasible", file=sys.stderr)
    else:
        streams.write(path, streams.encoded(text))

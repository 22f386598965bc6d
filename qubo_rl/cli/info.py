"""Say which kernels this machine gets, and why."""

import argparse
import platform

import qubo_rl
from qubo_rl.cli.display import table
from qubo_rl.engines import jit
from qubo_rl.engines.sweeps import choose
from qubo_rl.engines.threads import available_cores
from qubo_rl.models.modelling import has_rows
from qubo_rl.presolve.reduction import reduce
from qubo_rl.problems import Assignment, Problem
from qubo_rl.problems.factors import simplest


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", nargs="?", help="also name the kernel for this one")


def run(args: argparse.Namespace) -> int:
    folder = jit.cache_folder()
    count = folder and sum(1 for _ in folder.rglob("*.nbc"))
    rows = {
        "qubo-rl": f"{qubo_rl.__version__}, on Python {platform.python_version()}",
        "cpu": f"{jit.cpu_name()} ({platform.machine()}), {available_cores()} threads",
        "table kernel": choose.table_form(),
        "cache": f"{folder}, with {count} kernels" if folder else "none, as it cannot be written",
    }
    if args.file is not None:
        rows["this file"] = _kernel_for(qubo_rl.read(args.file))
    print(table(rows.items()))
    return 0


def _kernel_for(problem: Problem) -> str:
    if has_rows(problem):
        return "the rows engine, which is the same on any CPU"
    if isinstance(problem, Assignment):
        return "the swaps engine"
    return choose.reason(simplest(reduce(problem, float("inf")).problem.function))

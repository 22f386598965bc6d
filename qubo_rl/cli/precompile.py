"""Compile the kernels now, as for a container or a cluster, so that no later solve has to."""

import argparse
import compileall
import time
from pathlib import Path

from tqdm import tqdm

from qubo_rl.engines import jit
from qubo_rl.errors import InputError
from qubo_rl.solvers import SOLVERS, rehearsal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--solver",
        metavar="NAME",
        nargs="+",
        choices=SOLVERS,
        default=list(SOLVERS),
        help="only what these need, such as auto (all)",
    )


def run(args: argparse.Namespace) -> int:
    folder = jit.cache_folder()
    if folder is None:
        raise InputError("no cache folder can be written; set NUMBA_CACHE_DIR to one that can")
    began = time.perf_counter()
    # Containers often bar Python from keeping bytecode, which costs each start 0.4 s.
    compileall.compile_dir(Path(__file__).parents[1], quiet=2)
    for step in tqdm(rehearsal.steps(args.solver), leave=False, disable=None):
        step()
    print(f"{folder}: ready, after {time.perf_counter() - began:.0f} s")
    return 0

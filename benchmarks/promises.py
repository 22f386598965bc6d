"""Times what every solver promises, through the command line: the time limit, and Ctrl-C.

.venv/bin/python benchmarks/promises.py FILE... [--solvers NAME...]
"""

import argparse
import json
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from qubo_rl.solvers import SOLVERS

# The command, which says when its search has begun.
_ANNOUNCING = """
import sys
from qubo_rl.cli import main
from qubo_rl.search import Search
observe = Search.observe
def first(*arguments):
    Search.observe = observe
    print(file=sys.stderr, flush=True)
    observe(*arguments)
Search.observe = first
sys.exit(main())
"""


def overrun(file: str, solver: str, limit: float) -> float | None:
    """None where the solver does not take this problem."""
    options = ["--solver", solver, "--time-limit", str(limit), "--json"]
    command = [sys.executable, "-m", "qubo_rl", "solve", file, *options]
    done = subprocess.run(command, capture_output=True)
    return None if done.returncode == 2 else float(json.loads(done.stdout)["seconds"] - limit)


def response(file: str, solver: str, after: float) -> float:
    """Seconds from SIGINT to the exit of a process that has written its answer."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "x.json")
        options = ["--solver", solver, "--time-limit", "60", "-o", str(output)]
        command = [sys.executable, "-c", _ANNOUNCING, "solve", file, *options]
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as run:
            assert run.stderr is not None
            run.stderr.readline()
            time.sleep(after)
            sent = time.perf_counter()
            run.send_signal(signal.SIGINT)
            run.wait()
            seconds = time.perf_counter() - sent
        assert json.loads(output.read_text())["stopped_by"] in ("interrupt", "finished")
        return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    general = [name for name, spec in SOLVERS.items() if spec.finds is None]
    parser.add_argument("--solvers", nargs="+", default=general)
    parser.add_argument("--limit", type=float, default=1.0)
    args = parser.parse_args()
    print("file solver overrun ctrl-c")
    for file in args.files:
        for solver in args.solvers:
            over = overrun(file, solver, args.limit)
            if over is not None:
                taken = response(file, solver, args.limit)
                print(f"{Path(file).name} {solver} {over:+.3f} {taken:.3f}", flush=True)


if __name__ == "__main__":
    main()

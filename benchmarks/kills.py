"""Kills a training run at random moments, resumes it each time, and checks what it left.

.venv/bin/python benchmarks/kills.py FILE [--kills N] [OVERRIDE...]
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import torch

import qubo_rl
from qubo_rl.problems import Problem


def kill_after_a_save(overrides: list[str], checkpoint: Path, delay: float) -> None:
    def saved() -> int:
        return checkpoint.stat().st_mtime_ns if checkpoint.exists() else 0

    before = saved()
    resume = [f"resume={checkpoint}"] if before else []
    command = [sys.executable, "-m", "qubo_rl", "train", *overrides, *resume]
    with subprocess.Popen(command, start_new_session=True) as run:
        while saved() == before:
            assert run.poll() is None, "the run did not start"
            time.sleep(0.005)
        time.sleep(delay)
        os.killpg(run.pid, signal.SIGKILL)


def inspect(problem: Problem, checkpoint: Path) -> tuple[int, float]:
    """The checkpoint's iteration, and the saved solution's energy."""
    progress = torch.load(checkpoint, weights_only=True)["progress"]
    solution = json.loads(checkpoint.with_name("solution.json").read_text())
    energy = problem.energy(solution["x"])
    assert solution["energy"] == energy <= problem.energy(progress["best_x"].numpy())
    return progress["iteration"], energy


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--kills", type=int, default=10)
    args = parser.parse_intermixed_args()
    problem, rng = qubo_rl.read(args.file), random.Random(0)
    print("iteration energy killed-in-a-write")
    with tempfile.TemporaryDirectory() as folder:
        checkpoint, reached = Path(folder, "last.ckpt"), 0
        # Saving after every iteration puts more of the kills inside a write.
        fixed = [f"problem.path={args.file}", f"output_dir={folder}", "save_every=0"]
        for _ in range(args.kills):
            kill_after_a_save([*fixed, "time_limit=1e5", *args.overrides], checkpoint, rng.random())
            iteration, energy = inspect(problem, checkpoint)
            assert iteration >= reached
            reached = iteration
            print(iteration, energy, any(Path(folder).glob(".qubo-rl-*.tmp")), flush=True)


if __name__ == "__main__":
    main()

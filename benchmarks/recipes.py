"""Learning curves of the two papers' own PPO recipes, scaled down, on held-out instances.

    .venv/bin/python benchmarks/recipes.py FOLDER [LEARNER...]

It makes the runs that FOLDER lacks, each on one thread, and draws FOLDER/recipes.png.
"""

import argparse
import csv
import tempfile
from pathlib import Path
from typing import Any

import torch
from matplotlib.figure import Figure

import qubo_rl

SEEDS = range(3)
LABELS = {"rla": "lowest energy of an episode", "rlnmc": "falsified clauses"}

# The controls: RLA's threshold, and the logit of RLNMC's random backbone.
CONSTANTS = {"rla": (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5), "rlnmc": (-3, -2.5, -2, -1.5, -1, -0.5)}


class Constant(torch.nn.Module):
    def __init__(self, output: float) -> None:
        super().__init__()
        self.output = torch.nn.Parameter(torch.tensor(float(output)))
        self.log_std = torch.tensor(-10.0)

    def forward(self, observations: Any) -> tuple[torch.Tensor, torch.Tensor]:
        rows = observations["variables"] if isinstance(observations, dict) else observations[:, :1]
        return self.output.expand(rows.shape[:2]), self.output.expand(len(rows))


def control(learner: str, output: float) -> float:
    """A constant policy's energy, as the start of a run is scored: on the same instances."""
    with tempfile.TemporaryDirectory() as folder:
        keys: dict[str, Any] = {"experiment": f"{learner}_paper_small", "output_dir": folder}
        keys |= {"trainer": {"threads": 1}, "steps": 300, "epochs": 1}
        run = qubo_rl.train(None, learner, network=Constant(output), **keys)
    return run.metrics[0]["validation/start_energy"]


def curve(folder: Path, learner: str, seed: int) -> tuple[list[int], list[float], float]:
    """Iterations, the held-out energy after each, and the mean share of ratios that are clipped."""
    run = folder / f"{learner}{seed}"
    if not run.exists():
        keys: dict[str, Any] = {"seed": seed, "trainer": {"threads": 1}, "output_dir": run}
        qubo_rl.train(None, learner, experiment=f"{learner}_paper_small", **keys)
    with (run / "logs/version_0/metrics.csv").open() as file:
        rows = list(csv.DictReader(file))
    scored = [row for row in rows if row["validation/energy"]]
    energies = [rows[0]["validation/start_energy"], *(row["validation/energy"] for row in scored)]
    clipped = [float(row["ppo/clip_fraction"]) for row in rows if row["ppo/clip_fraction"]]
    steps = [0, *(int(row["step"]) for row in scored)]
    return steps, list(map(float, energies)), sum(clipped) / len(clipped)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("learners", nargs="*", default=list(LABELS))
    args = parser.parse_args()
    figure = Figure(figsize=(4.5 * len(args.learners), 3.7), layout="constrained")
    for at, learner in enumerate(args.learners, start=1):
        axes = figure.add_subplot(1, len(args.learners), at)
        for seed in SEEDS:
            steps, energies, clipped = curve(args.folder, learner, seed)
            axes.plot(steps, energies, marker=".", label=f"seed {seed}")
            ends = f"{energies[0]:.5g} to {energies[-1]:.5g}"
            print(f"{learner}, seed {seed}: {ends}; {clipped:.1%} clipped", flush=True)
        energy, output = min((control(learner, each), each) for each in CONSTANTS[learner])
        print(f"{learner}, the best constant output, {output}: {energy:.5g}", flush=True)
        axes.axhline(energy, color="grey", linestyle="--", label="the best constant policy")
        axes.set(title=learner.upper(), xlabel="iterations", ylabel=f"held out: {LABELS[learner]}")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    figure.savefig(args.folder / "recipes.png", dpi=100)


if __name__ == "__main__":
    main()

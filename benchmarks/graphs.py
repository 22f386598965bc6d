"""Whether the packaged RLNMC policy needs its graph, at equal sweeps on one thread.

    .venv/bin/python benchmarks/graphs.py FORMULAS OUTPUT

It runs beside itself given another formula's graph, and beside the same network without the two
features and the context that come from the graph. That one is trained by the packaged recipe,
unless OUTPUT/training holds it. The formulas must all have one number of variables and of clauses.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import torch

import qubo_rl
from qubo_rl.learning.policies import checkpoint
from qubo_rl.learning.policies.distributions import Bernoulli
from qubo_rl.learning.ppo.instances import files_in
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.factors import as_graph
from qubo_rl.solvers.rlnmc import Rlnmc, focus
from qubo_rl.solvers.rlnmc.focus_network import Focus

PLAN = {"solver": "rlnmc", "jumps": None, "anneal_share": 0.3}
KEPT_FEATURES = np.array([name not in ("violated", "degree") for name in focus.FEATURES])
KEPT_CONTEXT = np.array([name != "degree spread" for name in 2 * focus.CONTEXT])


class NoGraph(Focus):
    """It is run with the fast pass, as the packaged network with zeros in place of the rest."""

    def __init__(self) -> None:
        super().__init__()
        self.coefficients.weight.data[0, 0] = -3  # a start of 5%, as it marks no other variables

    def inputs(self, observations: dict[str, torch.Tensor], graph: Any) -> tuple[Any, Any]:
        features, context = super().inputs(observations, graph)
        return features * torch.tensor(KEPT_FEATURES), context * torch.tensor(KEPT_CONTEXT)


class Misled:
    """The packaged policy, with the graph of the next formula."""

    def __init__(self, problems: list[qubo_rl.Problem]) -> None:
        self._problems = problems

    def prepare(self, env: Any) -> None:
        other = self._problems[self._problems.index(env.problem) - 1]
        self._actor = focus.FocusActor(Rlnmc.json.read(Rlnmc.shipped), as_graph(other.function))
        self._rng = env.rng

    def __call__(self, observations: dict[str, Array]) -> Array:
        return np.asarray(
            Bernoulli().sample(self._actor.evaluate(observations, np.zeros(0))[0], self._rng)
        )


def without_graph(folder: Path, steps: int) -> Path:
    if not (folder / "last.ckpt").exists():
        keys: dict[str, Any] = {"steps": steps, "trainer": {"threads": 1}, "output_dir": folder}
        qubo_rl.train(network=NoGraph(), experiment="rlnmc_shipped", **keys)
    weights = checkpoint.load(folder / "last.ckpt", Rlnmc).weights()
    weights["coefficients.weight"] *= np.outer(KEPT_FEATURES, KEPT_CONTEXT)
    (path := folder / "policy.json").write_text(Rlnmc.json.text_of(weights))
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formulas", type=Path)
    parser.add_argument("output", type=Path)
    parser.add_argument("--sweeps", type=int, default=32_000)
    parser.add_argument("--training-steps", type=int, default=6_000_000)
    args = parser.parse_args()
    problems = [qubo_rl.read(path) for path in files_in(args.formulas)]
    methods = {
        "packaged": PLAN,
        "another formula's graph": PLAN | {"policy": Misled(problems), "factors": True},
        "no graph": PLAN
        | {"checkpoint": without_graph(args.output / "training", args.training_steps)},
    }
    keys: dict[str, Any] = {"steps": args.sweeps, "threads": 1, "diversity": {"radii": 0}}
    print(qubo_rl.compare(problems, methods, output_dir=args.output, **keys))


if __name__ == "__main__":
    main()

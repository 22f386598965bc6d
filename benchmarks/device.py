"""The torch engines' rates on a device, and the operations that a step launches.

    .venv/bin/python benchmarks/device.py [--device cuda] [--seconds 2]

The graph has G22's size and degree. Operations are those that are not views, over a whole solve.
"""

import argparse
from typing import Any

from torch.utils._python_dispatch import TorchDispatchMode

import qubo_rl

SPARSE, DENSE = qubo_rl.generate("maxcut", 2000, density=0.01), qubo_rl.generate("spin-glass", 2000)
RUNS = [
    *((name, SPARSE, 1280) for name in ("maxmin", "posmin", "tabu", "cyclic-min", "rfmc", "abs")),
    ("maxmin", DENSE, 1280),
    ("sa", SPARSE, 200),
    ("nmc", SPARSE, 200),
    ("auto", DENSE, 200),
]


class Operations(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(
        self, function: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        self.count += not function.is_view
        return function(*args, **(kwargs or {}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--seconds", type=float, default=2)
    args = parser.parse_args()
    print("| | operations a step | replicas | steps a second, in all replicas |\n|---|---|---|---|")
    for name, problem, steps in RUNS:
        where: dict[str, Any] = {"device": args.device, "backend": "torch", "threads": 1, "seed": 0}
        counts = []
        for length in steps, 2 * steps:  # the difference leaves out the setting up
            with Operations() as operations:  # type: ignore[no-untyped-call]
                qubo_rl.solve(problem, name, steps=length, replicas=8, **where)
            counts.append(operations.count)
        result = qubo_rl.solve(problem, name, steps=10**9, time_limit=args.seconds, **where)
        in_a_step = problem.num_variables if name in ("sa", "nmc", "auto") else 1
        rate = result.work["updates"] / in_a_step / result.seconds
        label = f"`{name}`, {'dense' if problem is DENSE else 'sparse'}"
        each = (counts[1] - counts[0]) / steps
        print(
            f"| {label} | {each:.1f} | {len(result.replica_energies)} | {rate:,.0f} |", flush=True
        )


if __name__ == "__main__":
    main()

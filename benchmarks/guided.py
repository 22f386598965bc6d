"""The guide beside its controls, on one thread: the time that each needs for its mean energy.

    .venv/bin/python benchmarks/guided.py [--seconds S] [--instances N] [--rules] CASE...

A case is FAMILY:SIZE, a file, or a folder. The guide gets the sweeps that `sa` makes in S seconds.
Each control's sweeps double until its replicas' mean energy is as low, and the time at which they
meet is interpolated. A method's time is a line through its fastest of five turns, at the guide's
sweeps and at 12. Brackets hold 95% of the resamplings of the runs.

`--rules` adds controls that are tuned for the case, on other instances or seeds: a schedule; one
heat, shift and power for all variables; and those with a heat and a shift that follow each
variable's couplings and its mean |Δ|. They are charged only `sa`'s time for their sweeps.
"""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import qubo_rl
from qubo_rl.formats.folders import files_in
from qubo_rl.learning.episodes.statistics import VARIABLES
from qubo_rl.problems import Array, Problem

FACTORS = 0.5, 1, 2, 4, 8  # of the guide's sweeps
TURNS = 5
FOLLOWED = [VARIABLES.index(name) for name in ("size", "stiffness")]
# Which of a rule's nine numbers each control may tune. Each starts from the one before.
RULES = {"schedule": 2, "one rule": 5, "hand-made": 9}
GENERATIONS, PAIRS, STEP = 14, 4, 0.06
Solve = Callable[..., qubo_rl.Result]
solve = functools.partial(qubo_rl.solve, threads=1, moves="flips")


def following(numbers: Array) -> Solve:
    def policy(observations: dict[str, Array]) -> Array:
        own, progress = observations["variables"][0][:, FOLLOWED], observations["overall"][0, 0]
        heat = numbers[0] + numbers[1] * progress + own @ numbers[5:7]
        shift = numbers[2] + numbers[3] * progress + own @ numbers[7:9]
        return np.asarray(0.5 + np.concatenate([heat, shift, 2 * numbers[4:5]])).clip(0, 1)[None]

    return functools.partial(solve, solver="guided", policy=policy)


def tuned(numbers: Array, free: int, problems: list[Problem], sweeps: int) -> Array:
    """By an evolution strategy that moves to the mean of its better half."""
    rng = np.random.default_rng(free)
    for generation in range(GENERATIONS):
        steps = rng.normal(0, STEP * (1 - 0.05 * generation), (PAIRS, len(numbers)))
        tried = numbers + np.vstack([steps, -steps]) * (np.arange(len(numbers)) < free)
        problem = problems[generation % len(problems)]
        runs = [following(each)(problem, sweeps=sweeps, seed=1000 + generation) for each in tried]
        best = np.argsort([np.mean(each.replica_energies) for each in runs])[:PAIRS]
        numbers = np.average(tried[best], axis=0, weights=np.arange(PAIRS, 0, -1) ** 2)
    return numbers


def measured(method: Solve, problems: list[Problem], sweeps: float) -> Array:
    """For each run: its seconds, its replicas' mean energy, and its best replica's."""
    runs = [method(each, sweeps=int(sweeps) + 1, seed=at) for at, each in enumerate(problems)]
    return np.array([(run.seconds, np.mean(run.replica_energies), run.energy) for run in runs])


def ladder(method: Solve, problems: list[Problem], sweeps: int, goal: Array) -> Array:
    rungs: list[Array] = []
    while len(rungs) < 2 or (len(rungs) < len(FACTORS) and rungs[-1][:, 1].sum() > goal.sum()):
        rungs.append(measured(method, problems, sweeps * FACTORS[len(rungs)]))
    return np.array(rungs)


def timed(methods: dict[str, Solve], problem: Problem, sweeps: int) -> dict[str, Array]:
    """The seconds at each of the factors. The methods take turns, so that they share the noise."""
    turns = [
        [
            [each(problem, sweeps=count).seconds for each in methods.values()]
            for count in (12, sweeps)
        ]
        for _ in range(TURNS)
    ]
    fixed, whole = np.min(turns, axis=0)
    return dict(zip(methods, fixed[:, None] + np.outer(whole - fixed, FACTORS), strict=True))


def needed(rungs: Array, guide: Array) -> str:
    """The control's time over the guide's."""

    def ratio(chosen: Any) -> float:
        (seconds, means, _), (own, goal, _) = rungs[:, chosen].mean(1).T, guide[chosen].mean(0)
        lowest = np.minimum.accumulate(means)
        return float(np.exp(np.interp(-goal, -lowest, np.log(seconds))) / own)

    draws = np.random.default_rng(0).integers(len(guide), size=(500, len(guide)))
    low, high = np.quantile([ratio(each) for each in draws], [0.025, 0.975])
    means, goal, middle = rungs[:, :, 1].mean(1), guide[:, 1].mean(), ratio(slice(None))
    if means.min() > goal or means[0] <= goal:
        return f"{'over' if means.min() > goal else 'under'} {middle:.1f}"
    return f"{middle:.1f} ({low:.1f}-{high:.1f})"


def instances(case: str, count: int) -> tuple[list[Problem], list[Problem]]:
    """To measure on, and to tune on."""
    path = Path(case)
    if not path.exists():
        family, size = case.split(":")
        made = [qubo_rl.generate(family, int(size), 10**6 + at) for at in range(count + 4)]
        return made[:count], made[count:]
    read = [qubo_rl.read(each) for each in files_in(path)[: count + 4]]
    return [read[at % len(read)] for at in range(count)], read[count:] or read


def row(case: str, args: argparse.Namespace) -> str:
    problems, others = instances(case, args.instances)
    methods: dict[str, Solve] = {
        name: functools.partial(solve, solver=name) for name in args.rivals
    }
    own_options = {"checkpoint": args.checkpoint, "stages": args.stages}
    guided: Solve = functools.partial(solve, solver="guided", **own_options)
    sweeps = 100
    for method in [*methods.values(), guided, *[methods["sa"]] * 4]:
        sweeps = int(sweeps * args.seconds / method(problems[0], sweeps=sweeps).seconds) + 12
    guide = measured(guided, problems, sweeps)
    ladders = {name: ladder(each, problems, sweeps, guide[:, 1]) for name, each in methods.items()}
    numbers = np.zeros(max(RULES.values()))
    if args.rules:
        methods["untrained"] = following(numbers)
        ladders["untrained"] = ladder(methods["untrained"], problems, sweeps, guide[:, 1])
        for name, free in RULES.items():
            numbers = tuned(numbers, free, others, sweeps // 3)
            ladders[name] = ladder(following(numbers), problems, sweeps, guide[:, 1])
    seconds = timed(methods | {"guided": guided}, problems[0], sweeps)
    guide[:, 0] = seconds["guided"][1]
    for name, rungs in ladders.items():
        rungs[..., 0] = seconds.get(name, seconds["sa"])[: len(rungs), None]
    # The better rival's best replica, at the guide's time.
    curves = [ladders[name].mean(1).T for name in args.rivals]
    own, mean, best = guide.mean(0)
    theirs = min(np.interp(np.log(own), np.log(each[0]), each[2]) for each in curves)
    cells = [Path(case).name, f"{sweeps:,}", f"{own / seconds['sa'][1]:.2f}", f"{mean:,.2f}"]
    cells += [needed(each, guide) for each in ladders.values()]
    return f"| {' | '.join(cells)} | {best:,.2f} | {theirs:,.2f} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+")
    parser.add_argument("--seconds", type=float, default=0.1)
    parser.add_argument("--instances", type=int, default=6)
    parser.add_argument("--rules", action="store_true")
    parser.add_argument("--checkpoint")
    parser.add_argument("--stages", type=int)
    parser.set_defaults(rivals=["sa", "rlsa"])
    args = parser.parse_args()
    controls = [*args.rivals, *["untrained", *RULES] * args.rules]
    print(f"| | sweeps | cost | mean | {' | '.join(controls)} | best | rival's best |")
    print("|---" * (len(controls) + 6) + "|")
    for case in args.cases:
        print(row(case, args), flush=True)


if __name__ == "__main__":
    main()

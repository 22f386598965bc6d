"""A trained `auto` on the later models of a series, beside plain `auto` and its controls.

    .venv/bin/python -m benchmarks.series CHECKPOINT FILE... [--times 1 2 8] [--seeds N]

Every solve has one thread. Ours have the checkpoint's `solve_time`, and plain `auto` so many times
what the trained one took as a whole call. A line has each method's mean gap to the best
answer of any, in which no answer counts as 100%; its feasible runs; and on how many files the
trained solve is ahead of it, level with it, and behind it.
"""

import argparse
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import qubo_rl
from qubo_rl.solvers.auto.learned import LAST_RESORT, Choice, Learned

_LEVEL = 1e-6  # a relative difference


def controls(learned: Learned) -> dict[str, Learned]:
    """The same plan, or else an untuned `lns`, with only the source of the scores changed."""
    choice = learned.choice
    if choice is None or learned.earlier is None:
        return {}
    if choice.solver != "lns":
        options = {"width": 0.8, "seconds": 0.3 * learned.solve_time, "noise": 0.5, "dive": True}
        choice = Choice(
            "lns", choice.form, choice.shape, options, recalls=True, company=LAST_RESORT
        )

    def guided_by(control: str, options: dict[str, Any], **more: Any) -> Learned:
        options = choice.options | {"control": control} | options
        own = replace(choice, options=options, own_policy=control == "policy", **more)
        return replace(learned, choice=own)

    found = {
        "relaxation": guided_by("relaxation", {"relax": True}, recalls=False),
        "vote": guided_by("vote", {"relax": False}),
        "untrained": guided_by("vote", {}),  # which is what the network does before training
        "imitation": guided_by("policy", {}, before_ppo=True),
    }
    if learned.policy is not None and learned.policy[0] == "lns":
        found["PPO"] = guided_by("policy", {}, before_ppo=False)
    return found


def costs(problems: list[Any], seeds: int, **keywords: Any) -> tuple[Any, float]:
    """[problems, seeds], and the median seconds of a call."""
    found, walls = np.full((len(problems), seeds), np.inf), []
    for (at, seed), _ in np.ndenumerate(found):
        began = time.perf_counter()
        result = qubo_rl.solve(problems[at], threads=1, seed=seed, **keywords)
        walls.append(time.perf_counter() - began)
        if result.objective is not None:
            found[at, seed] = result.objective * (1 if result.sense == "min" else -1)
    return found, float(np.median(walls))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint", type=Path)
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--times", type=float, nargs="+", default=[1, 2, 8])
    parser.add_argument("--seeds", type=int, default=1)
    args = parser.parse_args()
    learned, problems = Learned.read(args.checkpoint), [qubo_rl.read(each) for each in args.files]
    seconds = learned.solve_time
    qubo_rl.solve(problems[0], time_limit=seconds)  # which loads the kernels
    table = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, each in ({"trained": learned} | controls(learned)).items():
            replace(each, path=(path := Path(folder, "auto.json"))).write()
            table[name] = costs(problems, args.seeds, time_limit=seconds, checkpoint=path)
    for times in args.times:
        table[f"auto, {times:g} times"] = costs(
            problems, args.seeds, time_limit=times * table["trained"][1]
        )
    best = np.min([each for each, _ in table.values()], axis=(0, 2))[:, None]
    with np.errstate(invalid="ignore"):
        gaps = {
            name: np.nan_to_num((each - best) / np.maximum(abs(each), abs(best)), nan=1).clip(max=1)
            for name, (each, _) in table.items()
        }
    for name, (each, wall) in table.items():
        lead = gaps[name].mean(axis=1) - gaps["trained"].mean(axis=1)
        counts = (lead > _LEVEL).sum(), (abs(lead) <= _LEVEL).sum(), (lead < -_LEVEL).sum()
        cells = (
            f"{gaps[name].mean():.3%}",
            f"{np.isfinite(each).sum()} of {each.size}",
            "{}, {}, {}".format(*counts),
        )
        print(f"| {name} | {wall:.2f} s | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()

"""What the runs of each method come to, over instances."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qubo_rl.bench import metrics
from qubo_rl.bench.config import DiversityConfig
from qubo_rl.bench.diversity import diversity
from qubo_rl.bench.metrics import Estimate
from qubo_rl.bench.runs import POINTS, Case, Record, succeeded
from qubo_rl.problems import Array

Done = list[tuple[Case, Record]]


@dataclass
class Summary:
    """One method. Arrays are [instances, points of the curve], with the seeds pooled."""

    runs: dict[str, list[Record]]
    residual: Array  # of each run's answer; NaN where a run has none
    replica_residual: Array
    solved: float  # the share of the runs whose answer is on target
    steps: Array
    seconds: Array  # for each replica
    successes: Array
    trials: Array  # [instances]
    diversity: Array | None  # [instances]
    unproved: int  # independent sets that ran out of time

    @cached_property
    def tts(self) -> dict[tuple[str, float], list[Estimate]]:
        """By the unit of cost and the percentile, for runs cut off at each point of the curve."""
        costs = np.stack([self.steps, self.seconds])
        points = [
            metrics.tts_percentiles(costs[..., point], self.successes[:, point], self.trials)
            for point in range(POINTS)
        ]
        return {
            (unit, percentile): [point[row][column] for point in points]
            for row, unit in enumerate(("steps", "seconds"))
            for column, percentile in enumerate(metrics.PERCENTILES)
        }


def summarise(done: Done, config: DiversityConfig) -> dict[str, Summary]:
    grouped: dict[str, dict[str, list[Record]]] = defaultdict(lambda: defaultdict(list))
    for case, run in done:
        grouped[case.method][case.instance].append(run)
    zero = _references(done)
    radii = np.linspace(config.low, config.high, config.radii)
    summaries = {}
    for method, runs in grouped.items():
        groups = runs.values()
        replicas = np.array(
            [[len(run.result["replica_energies"]) or 1 for run in each] for each in groups]
        )
        steps, seconds, answer, energy, successes = (
            np.array([[run.curve[column] for run in each] for each in groups])
            for column in ("steps", "seconds", "energy", "mean_energy", "successes")
        )
        pooled = [np.concatenate([run.solution_bits() for run in each]) for each in groups]
        spreads = [diversity(each, radii, config.time_limit) for each in pooled if len(radii)]
        zeros = np.array([zero[name] for name in runs])[:, None]
        summaries[method] = Summary(
            runs,
            answer.mean(axis=1) - zeros,
            energy.mean(axis=1) - zeros,
            float(np.mean([_is_solved(case, run) for case, run in done if case.method == method])),
            steps.mean(axis=1),
            (seconds / replicas[..., None]).mean(axis=1),
            successes.sum(axis=1),
            replicas.sum(axis=1),
            np.array([value for value, _ in spreads]) if spreads else None,
            sum(count for _, count in spreads),
        )
    return summaries


def _references(done: Done) -> dict[str, float]:
    """Where the residual is 0: the problem's floor, or else the target or a better energy found."""
    lowest: dict[str, float] = defaultdict(lambda: np.inf)
    for case, run in done:
        known = (case.problem.floor, case.goal, run.answer, lowest[case.instance])
        lowest[case.instance] = min(each for each in known if each is not None)
    return {name: each if each < np.inf else np.nan for name, each in lowest.items()}


def _is_solved(case: Case, run: Record) -> bool:
    return run.answer is not None and bool(succeeded(np.array([run.answer]), case.goal)[0])

"""What the runs of each method come to, over instances."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qubo_rl.bench import metrics
from qubo_rl.bench.config import DiversityConfig
from qubo_rl.bench.diversity import diversity
from qubo_rl.bench.metrics import Estimate
from qubo_rl.bench.runs import POINTS, Case, Record, succeeded
from qubo_rl.problems import Array

Done = list[tuple[Case, Record]]
_SAME = 1e-9  # a relative difference that is a tie


class Answers(NamedTuple):
    """Means over the seeds, as [instances, trainings]. NaN is for a figure that some run lacks."""

    feasible: Array
    objective: Array
    cost: Array  # that, or minus a maximised one; of the feasible runs alone
    gap: Array
    integral: Array

    def record_against(self, other: "Answers") -> tuple[int, int, int]:
        """The instances that it wins, ties and loses: by feasibility, and then by cost."""
        lead = self.feasible.mean(axis=1) - other.feasible.mean(axis=1)
        own, others = _mean(self.cost), _mean(other.cost)
        differs = abs(own - others) > _SAME * abs(others)
        signs = np.sign(np.where(abs(lead) > _SAME, lead, np.where(differs, others - own, 0)))
        return int((signs > 0).sum()), int((signs == 0).sum()), int((signs < 0).sum())


def _mean(values: Array) -> Array:
    """Of the numbers along the last axis."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nansum(values, axis=-1) / (~np.isnan(values)).sum(axis=-1))


def _figures(case: Case, run: Record, lowest: float) -> tuple[float, ...]:
    """Those of `Answers`, for one run. `lowest` is the least energy that is known."""
    sign, known = 1 if case.problem.sense == "min" else -1, case.reference
    objective = np.nan if run.answer is None else run.result["objective"]
    gap = np.nan if known is None else sign * (objective - known) / (abs(known) or 1)
    best, integral = lowest - case.problem.energy_at(0) if known is None else sign * known, np.nan
    if run.gains is not None and case.budget.given and case.budget.steps is None:
        gains = [(seconds, sign * each) for seconds, each in run.gains]
        integral = metrics.primal_integral(gains, best, case.budget.time_limit or 1)
    return run.answer is not None, objective, sign * objective, gap, integral


@dataclass
class Summary:
    """One method. Arrays are [instances, points of the curve], with the seeds pooled."""

    runs: dict[str, list[Record]]
    answers: Answers
    has_target: bool
    # These two are [instances, trainings, points].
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
    zero, figures, trainings = _references(done), defaultdict(list), dict[str, int]()
    places = {name: at for at, name in enumerate(zero)}
    for case, run in sorted(done, key=lambda each: (places[each[0].instance], each[0].training)):
        grouped[case.method][case.instance].append(run)
        figures[case.method].append(_figures(case, run, zero[case.instance]))
        trainings[case.method] = case.training + 1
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
        zeros = np.array([zero[name] for name in runs])[:, None, None]
        shape = len(runs), trainings[method], -1
        table = np.array(figures[method], dtype=np.float64).T.reshape(len(Answers._fields), *shape)
        summaries[method] = Summary(
            runs,
            Answers(*table.mean(axis=-1))._replace(cost=_mean(table[2])),
            any(case.goal is not None for case, _ in done),
            answer.reshape(*shape, POINTS).mean(axis=2) - zeros,
            energy.reshape(*shape, POINTS).mean(axis=2) - zeros,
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

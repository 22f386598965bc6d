"""A benchmark's figures, as rows for CSV and W&B."""

from collections.abc import Callable
from typing import Any

import numpy as np

from qubo_rl.bench import metrics
from qubo_rl.bench.metrics import Estimate
from qubo_rl.bench.runs import Record
from qubo_rl.bench.summary import Done, Summary
from qubo_rl.formats import spreadsheet
from qubo_rl.problems import Array

Row = dict[str, Any]
_OF_TARGETS = "success", "replica_success", "tts99", "diversity", "unproved"  # columns begin so


def run_rows(done: Done) -> list[Row]:
    kept = "solver", "objective", "energy", "feasible", "seconds", "stopped_by"
    unanswered = dict.fromkeys(["energy", "mean_energy"])
    rows = [
        {"instance": case.instance, "method": case.method, "seed": case.seed}
        | {"training": case.training}
        | {"time_limit": case.budget.time_limit}
        | {key: run.result[key] for key in kept}
        | {"steps": run.steps, **run.result["work"]}
        | {"replicas": len(run.result["replica_energies"]), "successes": run.curve["successes"][-1]}
        | {"mean_energy": run.curve["mean_energy"][-1]}
        | run.result.get("details", {})
        | ({} if run.result["replica_energies"] else unanswered)
        for case, run in done
    ]
    return _applicable(rows, any(case.goal is not None for case, _ in done))


def _applicable(rows: list[Row], has_target: bool) -> list[Row]:
    return [
        {key: each for key, each in row.items() if has_target or not key.startswith(_OF_TARGETS)}
        for row in rows
    ]


def _record(one: Summary, other: Summary) -> Row:
    counts = one.answers.record_against(other.answers)
    return dict(zip(("wins", "ties", "losses"), counts, strict=True))


def method_rows(summaries: dict[str, Summary]) -> list[Row]:
    """Values are numbers, estimates, or None where there is no figure."""
    first = next(iter(summaries.values()))
    rows = [
        {
            "method": method,
            "solvers": ", ".join(dict.fromkeys(run.result["solver"] for run in _runs(each))),
            "answered": float(np.mean([run.answer is not None for run in _runs(each)])),
            "trainings": each.residual.shape[1],
            "mean_objective": _if_known(metrics.mean, each.answers.objective),
            "gap": _if_known(metrics.mean, each.answers.gap),
            "primal_integral": _if_known(metrics.mean, each.answers.integral),
            **_record(each, first),
            "mean_residual": _if_known(metrics.mean, each.residual[..., -1]),
            "below_first": metrics.reduction(each.residual[..., -1], first.residual[..., -1]),
            "median_residual": _if_known(metrics.median, each.residual[..., -1]),
            "success_rate": each.solved,
            "replicas": float(
                np.mean([len(run.result["replica_energies"]) for run in _runs(each)])
            ),
            "replica_residual": _if_known(metrics.mean, each.replica_residual[..., -1]),
            "replica_success_rate": float((each.successes[:, -1] / each.trials).mean()),
            "seconds_per_replica": float(each.seconds[:, -1].mean()),
            **{
                f"tts99_{unit}_p{round(100 * percentile)}": min(curve)
                for (unit, percentile), curve in each.tts.items()
            },
            "diversity": None if each.diversity is None else metrics.mean(each.diversity),
            "unproved_sets": each.unproved,
        }
        for method, each in summaries.items()
    ]
    return _applicable(rows, first.has_target)


def _runs(summary: Summary) -> list[Record]:
    return [run for runs in summary.runs.values() for run in runs]


def _if_known(estimate: Callable[[Array], Estimate], values: Array) -> Estimate | None:
    """A mean over only the runs that have an answer would flatter a method that often has none."""
    return None if np.isnan(values).any() else estimate(values)


def pair_rows(summaries: dict[str, Summary]) -> list[Row]:
    """How far each method's residual is below each other's: its answers', and its replicas'."""
    return [
        {
            "method": name,
            "against": other_name,
            **_record(one, other),
            "below": metrics.reduction(one.residual[..., -1], other.residual[..., -1]),
            "replicas_below": metrics.reduction(
                one.replica_residual[..., -1], other.replica_residual[..., -1]
            ),
        }
        for name, one in summaries.items()
        for other_name, other in summaries.items()
        if name != other_name
    ]


def flat(row: Row) -> Row:
    """An estimate takes three columns."""
    cells: Row = {}
    for key, value in row.items():
        if isinstance(value, Estimate):
            cells |= {key: value.value, f"{key}_low": value.low, f"{key}_high": value.high}
        else:
            cells[key] = value
    return cells


def columns_of(rows: list[Row]) -> tuple[list[str], list[list[object]]]:
    """Every key, and each row's values for those."""
    cells = [flat(row) for row in rows]
    columns = list(dict.fromkeys(key for row in cells for key in row))
    return columns, [[row.get(key) for key in columns] for row in cells]


def csv_text(rows: list[Row]) -> str:
    columns, values = columns_of(rows)
    return spreadsheet.text_of([columns, *values])

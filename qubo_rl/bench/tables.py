"""A benchmark's figures, as rows for CSV and as Markdown."""

import re
import statistics
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from qubo_rl.bench import metrics
from qubo_rl.bench.metrics import Estimate
from qubo_rl.bench.runs import Record
from qubo_rl.bench.summary import Done, Summary
from qubo_rl.formats import spreadsheet
from qubo_rl.problems import Array

Row = dict[str, Any]
_MOST_LINES = 40  # instances, in the table that has a line for each
# What Markdown would take for emphasis, code, a link, HTML, mathematics or the end of a cell.
_LIVE = re.compile(r"[\\`*\[\]|~$&@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.3  # what every solver here promises to stop within


def run_rows(done: Done) -> list[Row]:
    kept = "solver", "objective", "energy", "feasible", "seconds", "stopped_by"
    unanswered = dict.fromkeys(["energy", "mean_energy"])
    return [
        {"instance": case.instance, "method": case.method, "seed": case.seed}
        | {"time_limit": case.budget.time_limit}
        | {key: run.result[key] for key in kept}
        | {"steps": run.steps, **run.result["work"]}
        | {"replicas": len(run.result["replica_energies"]), "successes": run.curve["successes"][-1]}
        | {"mean_energy": run.curve["mean_energy"][-1]}
        | run.result.get("details", {})
        | ({} if run.result["replica_energies"] else unanswered)
        for case, run in done
    ]


def method_rows(summaries: dict[str, Summary]) -> list[Row]:
    """Values are numbers, estimates, or None where there is no figure."""
    first = next(iter(summaries.values()))
    return [
        {
            "method": method,
            "solvers": ", ".join(dict.fromkeys(run.result["solver"] for run in _runs(each))),
            "answered": float(np.mean([run.answer is not None for run in _runs(each)])),
            "mean_residual": _if_known(metrics.mean, each.residual),
            "below_first": metrics.reduction(each.residual[:, -1], first.residual[:, -1]),
            "median_residual": _if_known(metrics.median, each.residual),
            "success_rate": each.solved,
            "replicas": float(
                np.mean([len(run.result["replica_energies"]) for run in _runs(each)])
            ),
            "replica_residual": _if_known(metrics.mean, each.replica_residual),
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


def _runs(summary: Summary) -> list[Record]:
    return [run for runs in summary.runs.values() for run in runs]


def _if_known(estimate: Callable[[Array], Estimate], residual: Array) -> Estimate | None:
    """A mean over only the runs that have an answer would flatter a method that often has none."""
    return None if np.isnan(residual[:, -1]).any() else estimate(residual[:, -1])


def pair_rows(summaries: dict[str, Summary]) -> list[Row]:
    """How far each method's residual is below each other's: its answers', and its replicas'."""
    return [
        {
            "method": name,
            "against": other_name,
            "below": metrics.reduction(one.residual[:, -1], other.residual[:, -1]),
            "replicas_below": metrics.reduction(
                one.replica_residual[:, -1], other.replica_residual[:, -1]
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


def markdown(rows: list[Row], summaries: dict[str, Summary]) -> str:
    first = rows[0]["method"]
    columns = {
        "mean residual": ("mean_residual", "{:.3f}"),
        f"below {first}": ("below_first", "{:.0%}"),
        "answered": ("answered", "{:.0%}"),
        "solved": ("success_rate", "{:.1%}"),
        "ran": ("solvers", "{}"),
        "replicas": ("replicas", "{:.3g}"),
        "their mean residual": ("replica_residual", "{:.3f}"),
        "their share solved": ("replica_success_rate", "{:.1%}"),
        "s a replica": ("seconds_per_replica", "{:.3g}"),
        "TTS99, steps": ("tts99_steps_p50", "{:.2e}"),
        "TTS99, s": ("tts99_seconds_p50", "{:.2f}"),
        "TTS99, s, 80th percentile": ("tts99_seconds_p80", "{:.2f}"),
        "diversity": ("diversity", "{:.2f}"),
    }
    # A figure that no method has gets no column.
    columns = {
        name: own for name, own in columns.items() if any(row[own[0]] is not None for row in rows)
    }
    lines = [
        [row["method"], *(_cell(row, key, form) for key, form in columns.values())] for row in rows
    ]
    text = table(["", *columns], lines)
    unproved = sum(row["unproved_sets"] for row in rows)
    if unproved:
        text += f"\n{unproved} independent sets ran out of time, so diversity is a lower bound.\n"
    names = list(summaries[first].runs)
    if len(names) <= _MOST_LINES:
        best = [[name, *(_best(each.runs[name]) for each in summaries.values())] for name in names]
        text += "\n" + table(["best energy", *summaries], best)
    return text


def overruns(done: Done) -> str:
    """A comparison at equal time must say where a method took more."""
    late = {
        case.method: f"{escaped(case.method)} took {seconds:.3g} s of {limit:g}"
        for case, run in sorted(done, key=lambda each: each[1].result["seconds"])
        if (limit := case.budget.time_limit)
        # A method's own `sweeps` take the place of the default limit.
        and (case.budget.given or run.result["stopped_by"] != "steps")
        and (seconds := run.result["seconds"]) > limit + max(_GRACE_SHARE * limit, _GRACE_SECONDS)
    }
    return f"\nOver the time limit: {'; '.join(late.values())}.\n" if late else ""


def _cell(row: Row, key: str, form: str) -> str:
    value = row[key]
    if value is None:
        return "none" if key.endswith("residual") else ""
    if not isinstance(value, Estimate):
        return form.format(value)
    if np.isinf(value.value):
        return "∞"
    middle, low, high = map(form.format, value)
    return middle if low == high else f"{middle} ({low} to {high})"


def _best(runs: list[Record]) -> str:
    """The median over the seeds, and their range."""
    results = [run.result for run in runs]
    energies = [run.answer for run in runs if run.answer is not None]
    if not energies:
        return "none"
    text = f"{statistics.median_low(energies):,}"
    times = [result["seconds"] for result in results if result["stopped_by"] == "target"]
    if len(times) == len(results):
        return f"{text} in {statistics.median(times):.3g} s"
    low, high = min(energies), max(energies)
    text += "" if low == high else f" ({low:,} to {high:,})"
    if len(energies) < len(runs):
        text += f"; none in {len(runs) - len(energies)} of {len(runs)}"
    return text + (f"; {len(times)} of {len(results)} on target" if times else "")


def escaped(text: str) -> str:
    """A user's name stays text."""
    return _LIVE.sub(r"\\\g<0>", " ".join(text.split())).replace("<", "&lt;")


def table(header: Sequence[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(escaped, cells))} |\n" for cells in lines)

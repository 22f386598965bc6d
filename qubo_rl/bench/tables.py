"""A benchmark's figures, as rows for CSV and as Markdown."""

import statistics
from collections.abc import Sequence
from typing import Any

import numpy as np

from qubo_rl.bench import metrics
from qubo_rl.bench.metrics import Estimate
from qubo_rl.bench.runs import Run
from qubo_rl.bench.summary import Done, Summary
from qubo_rl.formats import spreadsheet

Row = dict[str, Any]
_MOST_COLUMNS = 8  # instances, in the table that has a column for each
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.3  # what every solver here promises to stop within


def run_rows(done: Done) -> list[Row]:
    kept = "solver", "objective", "energy", "feasible", "seconds", "stopped_by"
    return [
        {"instance": case.instance, "method": case.method, "seed": case.seed}
        | {"time_limit": case.budget.time_limit}
        | {key: run.result[key] for key in kept}
        | {"steps": run.steps, **run.result["work"]}
        | {"replicas": len(run.result["replica_energies"]), "successes": run.curve["successes"][-1]}
        | {"mean_energy": run.curve["mean_energy"][-1]}
        | run.result.get("details", {})
        for case, run in done
    ]


def method_rows(summaries: dict[str, Summary]) -> list[Row]:
    """Values are numbers, estimates, or None where there is no figure."""
    baseline = next(iter(summaries.values())).residual[:, -1]
    return [
        {
            "method": method,
            "mean_residual": metrics.mean(each.residual[:, -1]),
            "below_first": metrics.reduction(each.residual[:, -1], baseline),
            "median_residual": metrics.median(each.residual[:, -1]),
            "success_rate": float((each.successes[:, -1] / each.trials).mean()),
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


def pair_rows(summaries: dict[str, Summary]) -> list[Row]:
    """How far each method's mean residual is below each other's."""
    final = {method: each.residual[:, -1] for method, each in summaries.items()}
    return [
        {"method": one, "against": other, "below": metrics.reduction(final[one], final[other])}
        for one in final
        for other in final
        if one != other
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
        "solved": ("success_rate", "{:.1%}"),
        "s a replica": ("seconds_per_replica", "{:.3g}"),
        "TTS99, steps": ("tts99_steps_p50", "{:.2e}"),
        "TTS99, s": ("tts99_seconds_p50", "{:.2f}"),
        "TTS99, s, 80th percentile": ("tts99_seconds_p80", "{:.2f}"),
        "diversity": ("diversity", "{:.2f}"),
    }
    lines = [
        [row["method"], *(_cell(row[key], form) for key, form in columns.values())] for row in rows
    ]
    text = table(["", *columns], lines)
    if unproved := sum(row["unproved_sets"] for row in rows):
        text += f"\n{unproved} independent sets ran out of time, so diversity is a lower bound.\n"
    names = list(summaries[first].runs)
    if len(names) <= _MOST_COLUMNS:
        best = [[name, *map(_best, each.runs.values())] for name, each in summaries.items()]
        text += "\n" + table(["best energy", *names], best)
    return text


def overruns(done: Done) -> str:
    """A comparison at equal time must say where a method took more."""
    late = {
        case.method: f"{case.method} took {seconds:.3g} s of {limit:g}"
        for case, run in sorted(done, key=lambda each: each[1].result["seconds"])
        if (limit := case.budget.time_limit)
        # A method's own `sweeps` take the place of the default limit.
        and (case.budget.given or run.result["stopped_by"] != "steps")
        and (seconds := run.result["seconds"]) > limit + max(_GRACE_SHARE * limit, _GRACE_SECONDS)
    }
    return f"\nOver the time limit: {'; '.join(late.values())}.\n" if late else ""


def _cell(value: Estimate | float | None, form: str) -> str:
    if not isinstance(value, Estimate):
        return "" if value is None else form.format(value)
    if np.isinf(value.value):
        return "∞"
    middle, low, high = map(form.format, value)
    return middle if low == high else f"{middle} ({low} to {high})"


def _best(runs: list[Run]) -> str:
    """The median over the seeds, and their range. * marks an infeasible run."""
    results = [run.result for run in runs]
    energies = [result["energy"] for result in results]
    text: str = f"{statistics.median_low(energies):,}" + "*" * any(
        not r["feasible"] for r in results
    )
    times = [result["seconds"] for result in results if result["stopped_by"] == "target"]
    if len(times) == len(results):
        return f"{text} in {statistics.median(times):.3g} s"
    low, high = min(energies), max(energies)
    text += "" if low == high else f" ({low:,} to {high:,})"
    return text + (f"; {len(times)} of {len(results)} on target" if times else "")


def table(header: Sequence[str], rows: list[list[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (cell.replace("|", "\\|").replace("<", "&lt;") for cell in cells)
        return "| " + " | ".join(" ".join(cell.split()) for cell in escaped) + " |\n"

    return "".join(map(line, [header, ["---"] * len(header), *rows]))

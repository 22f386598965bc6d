"""A benchmark's figures, as Markdown and as LaTeX."""

import re
import statistics
from collections.abc import Sequence

import numpy as np

from qubo_rl.bench.metrics import Estimate
from qubo_rl.bench.runs import Record
from qubo_rl.bench.summary import Done, Summary
from qubo_rl.bench.tables import Row

_MOST_LINES = 40  # instances, in the table that has a line for each
# What Markdown would take for emphasis, code, a link, HTML, mathematics or the end of a cell.
_LIVE = re.compile(r"[\\`*\[\]|~$&@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.")
_GRACE_SHARE, _GRACE_SECONDS = 0.1, 0.3  # what every solver here promises to stop within
_TEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_TEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
_TEX |= {each: f"\\{each}" for each in "&%$#_{}"}
Columns = dict[str, tuple[str, str]]  # by heading, a key and its format


def _headline(rows: list[Row]) -> list[list[str]]:
    """The table for a paper."""
    columns = {
        "mean objective": ("mean_objective", "{:,.7g}"),
        "gap": ("gap", "{:.2%}"),
        "feasible": ("answered", "{:.0%}"),
        "primal integral": ("primal_integral", "{:.3g}"),
    }
    if any(row["trainings"] > 1 for row in rows):
        columns["trainings"] = "trainings", "{}"
    header, first, *others = _lines(rows, columns)
    if not others:
        return [header, first]
    records = ["{wins}/{ties}/{losses}".format(**row) for row in rows[1:]]
    last = f"wins/ties/losses against {first[0]}", "", *records
    return [[*line, cell] for line, cell in zip([header, first, *others], last, strict=True)]


def _lines(rows: list[Row], columns: Columns) -> list[list[str]]:
    """With a header. A figure that no method has gets no column."""
    known = {key for row in rows for key, each in row.items() if each is not None}
    columns = {name: own for name, own in columns.items() if own[0] in known}
    lines = [[row["method"], *(_cell(row, *each) for each in columns.values())] for row in rows]
    return [["", *columns], *lines]


def latex(rows: list[Row]) -> str:
    """It needs the package booktabs."""
    escapes, cells = str.maketrans(_TEX), _headline(rows)
    escaped = ([" ".join(each.split()).translate(escapes) for each in own] for own in cells)
    header, *lines = (" & ".join(each) + r" \\" for each in escaped)
    begin = rf"\begin{{tabular}}{{l{'r' * (len(cells[0]) - 1)}}}"
    parts = begin, r"\toprule", header, r"\midrule", *lines, r"\bottomrule", r"\end{tabular}"
    return "".join(f"{each}\n" for each in parts)


def markdown(rows: list[Row], summaries: dict[str, Summary]) -> str:
    first = rows[0]["method"]
    columns = {
        "mean residual": ("mean_residual", "{:.3f}"),
        f"below {first}": ("below_first", "{:.0%}"),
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
    both = _headline(rows), _lines(rows, columns)
    text = "\n".join(table(header, lines) for header, *lines in both)
    unproved = sum(row.get("unproved_sets", 0) for row in rows)
    if unproved:
        text += f"\n{unproved} independent sets ran out of time, so diversity is a lower bound.\n"
    names = list(summaries[first].runs)
    if len(names) <= _MOST_LINES:
        best = [[name, *(_best(each.runs[name]) for each in summaries.values())] for name in names]
        text += "\n" + table(["objective", *summaries], best)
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
        return "none" if key.endswith(("residual", "objective", "gap")) else ""
    if not isinstance(value, Estimate):
        return form.format(value)
    if np.isinf(value.value):
        return "∞"
    middle, low, high = map(form.format, value)
    return middle if low == high else f"{middle} ({low} to {high})"


def _best(runs: list[Record]) -> str:
    """The median over the seeds, and their range."""
    results = [run.result for run in runs]
    found = [run.result["objective"] for run in runs if run.answer is not None]
    if not found:
        return "none"
    text = f"{statistics.median_low(found):,}"
    times = [result["seconds"] for result in results if result["stopped_by"] == "target"]
    if len(times) == len(results):
        return f"{text} in {statistics.median(times):.3g} s"
    low, high = min(found), max(found)
    text += "" if low == high else f" ({low:,} to {high:,})"
    if len(found) < len(runs):
        text += f"; none in {len(runs) - len(found)} of {len(runs)}"
    return text + (f"; {len(times)} of {len(results)} on target" if times else "")


def escaped(text: str) -> str:
    """A user's name stays text."""
    return _LIVE.sub(r"\\\g<0>", " ".join(text.split())).replace("<", "&lt;")


def table(header: Sequence[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(map(escaped, cells))} |\n" for cells in lines)

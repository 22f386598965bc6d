"""Progress on a terminal, and the readable summary of a result."""

import contextlib
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

from tqdm import tqdm

from qubo_rl.engines.jit import on_compiling
from qubo_rl.models import node_sets
from qubo_rl.result import Result, Solution, gap_of
from qubo_rl.search import Search

OBJECTIVES = {"maxcut": "cut", "tsp": "tour length", "qap": "cost", "maxsat": "falsified"}
OBJECTIVES |= {"independent-set": "set", "clique": "clique", "vertex-cover": "cover"}
_PROOFS = {
    "exact": "by enumeration",
    "bounds": "by the variables' bounds",
    "cadical": "by CaDiCaL",
    "highs": "by HiGHS, within its tolerances",
    "scip": "by SCIP, within its tolerances",
}
_MOST_BITS_SHOWN, _MOST_ITEMS_SHOWN = 100, 20
_INDICES = re.compile(r"(?<=.)[_ ]?[\[(\d].*")  # all that follows the stem of a row's name


def compile_notice() -> contextlib.AbstractContextManager[None]:
    if not sys.stderr.isatty():
        return contextlib.nullcontext()
    words = "compiling kernels for this kind of problem: up to half a minute, and then cached"
    return on_compiling(lambda: tqdm.write(f"qubo-rl: {words}", sys.stderr))


@contextlib.contextmanager
def progress_bar(search: Search) -> Iterator[None]:
    """Drawn only where standard error is a terminal."""
    bar: Any = None
    shown, drawn_at = None, -1.0

    def update() -> None:
        nonlocal bar, shown, drawn_at
        if search.stop.seconds < drawn_at + 0.1:
            return
        drawn_at = search.stop.seconds
        if bar is None:  # only now, so that its clock leaves out loading and compiling
            bar = tqdm(
                total=1.0, leave=False, bar_format="{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
            )
        if search.problem.num_variables and (search.best.energy, search.best.bound) != shown:
            shown = energy, bound = search.best.energy, search.best.bound
            objective = search.problem.decode(search.best.x).objective
            best = (
                f"best energy {energy} (infeasible)" if objective is None else f"best {objective}"
            )
            more = "" if bound is None else f", bound {_bound(objective, bound)}"
            bar.set_postfix_str(best + more, refresh=False)
        bar.n = search.stop.spent()
        bar.refresh()

    if sys.stderr.isatty():
        search.hooks.progress.append(update)
    try:
        yield
    finally:
        if bar is not None:
            bar.close()


def summary(result: Result) -> str:
    goal = "maximised" if result.sense == "max" else "minimised"
    rows: dict[str, object] = {"problem": f"{result.problem}, {len(result.x):,} variables, {goal}"}
    if result.read_as is not None:
        rows["read as"] = result.read_as
    rows[OBJECTIVES.get(result.problem, "objective")] = _outcome(result)
    if result.bound is not None and result.status != "optimal":
        rows["bound"] = _bound(result.objective, result.bound)
    conflict = result.details.get("conflict")
    if conflict:
        rows["conflict"] = _conflict(conflict, result.details["conflict_is_minimal"])
    if result.violations:
        rows["broken rows"] = _some(
            [f"{name_of(each['name'])} by {each['amount']:g}" for each in result.violations]
        )
    if not _is_model(result):
        rows["energy"] = result.energy
    state = _state(result, result)
    if state:
        rows["tour" if result.tour else "permutation" if result.permutation else "x"] = state
    else:
        rows["x"] = f"{result.x.sum():,} bits are set; -o FILE or --json gives them all"
    for place, each in enumerate(result.solutions or (), start=1):
        rows[f"solution {place}"] = f"{each.objective}  {_state(each, result)}".rstrip()
    rows["search"] = (
        f"{result.solver}, seed {result.seed}, {result.work['flips']:,} flips "
        f"in {result.seconds:.1f} s, stopped by {result.stopped_by}"
    )
    rows["last gain"] = f"after {result.improved_at:.2f} s"
    details = {key: each for key, each in result.details.items() if not key.startswith("conflict")}
    if details:
        rows["details"] = "; ".join(f"{key} {brief(each)}" for key, each in details.items())
    return table(rows.items())


def table(rows: Iterable[tuple[str, object]]) -> str:
    return "\n".join(f"{name:<12} {value}" for name, value in rows)


def _bound(objective: float | None, bound: float) -> str:
    gap = gap_of(objective, bound)
    return f"{bound:.12g}" + ("" if gap is None else f" (gap {100 * gap:.3g}%)")


def _is_model(result: Result) -> bool:
    return result.problem in ("model", *node_sets.KINDS)


def _outcome(result: Result) -> object:
    notes = [_PROOFS[result.details["proved_by"]]] if "proved" in result.details else []
    if result.status == "unbounded":
        return f"proved unbounded {notes[0]}; this is one feasible state"
    if result.feasible:
        notes = [f"proved optimal {each}" for each in notes]
        if "rounded" in result.details:
            notes.append("rounded: float64 cannot hold it exactly")
        return f"{result.objective} ({'; '.join(notes)})" if notes else result.objective
    if notes:
        return f"proved infeasible {notes[0]}; this is the least broken state that was found"
    if result.violations:
        return "none feasible was found; this is the least broken state"
    return "none feasible; raise the penalty or the budget"


def name_of(label: object) -> str:
    """A terminal must not obey a name's control characters."""
    return str(label) if str(label).isprintable() else repr(label)


def _some(items: list[str]) -> str:
    more = len(items) - _MOST_ITEMS_SHOWN
    rest = f" and {more:,} more; -o FILE or --json gives them all" if more > 0 else ""
    return ", ".join(items[:_MOST_ITEMS_SHOWN]) + rest


def _conflict(names: list[str], is_minimal: bool) -> str:
    """Rows that differ only in their indices are shown as one group."""
    groups: dict[str, list[str]] = {}
    for name in map(name_of, names):
        groups.setdefault(_INDICES.sub("", name), []).append(name)
    parts = [
        ", ".join(own) if len(own) <= 2 else f"{stem} ({len(own):,} rows, {own[0]} to {own[-1]})"
        for stem, own in groups.items()
    ]
    note = "none can be spared" if is_minimal else "not shown to be minimal, so fewer may do"
    return f"{_some(parts)}; {note}"


def _state(solution: Solution, result: Result) -> str:
    if _is_model(result):
        items = [f"{name_of(label)}={value}" for label, value in solution.sample.items() if value]
        return _some(items) or "all 0"
    order = solution.tour or solution.permutation
    if order:
        return " ".join(map(str, order))
    return "".join(map(str, solution.x)) if len(solution.x) <= _MOST_BITS_SHOWN else ""


def brief(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(brief, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)

"""A line for each improvement of a search."""

import math
from typing import TextIO

from qubo_rl.problems import Number
from qubo_rl.result import Bounded, Result
from qubo_rl.search import Search
from qubo_rl.solvers.progress import Progress, Reporter

_LINE = "{:>8}  {:>18}  {:>18}  {:>8}  {}"
_BOUND_PERIOD = 1.0  # seconds between lines, where only the bound has moved


class Log:
    def __init__(self, search: Search, solver: str, stream: TextIO) -> None:
        self._search, self._solver, self._stream = search, solver, stream
        self._shown: tuple[Number | None, Number | None] = None, None
        self._shown_at = -math.inf
        self._start = search.best.x if search.best.given else None
        self._write("seconds", "objective", "bound", "gap", "found by")
        Reporter(search, self._watch)

    def _watch(self, now: Progress) -> None:
        best = self._search.best
        if now.objective != self._shown[0]:
            finder = "the start" if best.x is self._start else now.solver or self._solver
            self._line(best.improved_at, now, finder)
        elif now.bound != self._shown[1] and now.seconds > self._shown_at + _BOUND_PERIOD:
            self._line(now.seconds, now, "")

    def finish(self, result: Result) -> None:
        if result.objective != self._shown[0]:
            self._line(result.improved_at, result, result.solver)
        self._line(result.seconds, result, f"({result.status}, stopped by {result.stopped_by})")

    def _line(self, seconds: float, best: Bounded, finder: str) -> None:
        self._shown, self._shown_at = (best.objective, best.bound), max(seconds, self._shown_at)
        self._write(f"{self._shown_at:.3f}", *cells(best), finder)

    def _write(self, *cells: str) -> None:
        print(_LINE.format(*cells).rstrip(), file=self._stream, flush=True)


def cells(best: Bounded) -> list[str]:
    """The objective, the bound and the gap."""
    values = (best.objective, best.bound)
    texts = [f"{each:.12g}" if isinstance(each, float) else str(each) for each in values]
    gap = "None" if best.gap is None else f"{100 * best.gap:.3g}%"
    return [each.replace("None", "-") for each in (*texts, gap)]

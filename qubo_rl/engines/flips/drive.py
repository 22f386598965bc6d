"""Running a flips engine for a search: in short calls, so that it can stop promptly."""

from typing import Any

import numpy as np

from qubo_rl.engines.flips.base import FlipsEngine, Move, Status
from qubo_rl.search import Search


def advance(
    search: Search,
    engine: FlipsEngine,
    move: Move,
    steps: int,
    level: Any = 0.0,
    at_once: bool = False,
) -> Status:
    """`engine.run`, cut short where the search must stop. `at_once` reads it only at the end."""
    table = level if getattr(level, "ndim", 0) == 2 else np.array(level, ndmin=2)
    steps, status, length = (
        search.stop.allowed(steps),
        engine.status(),
        engine.call_length(move.rule),
    )
    for start in range(0, steps, length):
        if search.stop.should_stop():
            break
        count = min(length, steps - start)
        engine.run(move, count, table if table.shape[1] == 1 else table[:, start : start + count])
        if not at_once:
            status, made = _count(search, engine, status)
            if made < count or (move.until_optimum and status.at_optimum.all()):
                break
    return _count(search, engine, status)[0] if at_once else status


def _count(search: Search, engine: FlipsEngine, before: Status) -> tuple[Status, int]:
    status = engine.status()
    made, flips = status.updates - before.updates, status.flips - before.flips
    search.work.add(steps=int(made.max()), updates=int(made.sum()), flips=int(flips.sum()))
    report(search, engine, status)
    return status, int(made.max())


def report(search: Search, engine: FlipsEngine, status: Status) -> None:
    leader = status.leader()
    energy = status.best[leader].item() + engine.offset
    search.observe(engine, leader, energy, int(status.best_violation[leader]))

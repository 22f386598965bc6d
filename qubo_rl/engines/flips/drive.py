"""Running a flips engine for a search: in short calls, so that it can stop promptly."""

import numpy as np
from numpy.typing import ArrayLike

from qubo_rl.engines.flips.base import FlipsEngine, Move, Status
from qubo_rl.search import Search


def advance(
    search: Search, engine: FlipsEngine, move: Move, steps: int, level: ArrayLike = 0.0
) -> Status:
    """`engine.run`, cut short where the search must stop."""
    table, steps = np.array(level, ndmin=2), search.stop.allowed(steps)
    status, length = engine.status(), engine.call_length(move.rule)
    for start in range(0, steps, length):
        if search.stop.should_stop():
            break
        count = min(length, steps - start)
        engine.run(move, count, table if table.shape[1] == 1 else table[:, start : start + count])
        before, status = status, engine.status()
        made, flips = status.updates - before.updates, status.flips - before.flips
        search.work.add(steps=int(made.max()), updates=int(made.sum()), flips=int(flips.sum()))
        report(search, engine, status)
        if made.max() < count or (move.until_optimum and status.at_optimum.all()):
            break
    return status


def report(search: Search, engine: FlipsEngine, status: Status) -> None:
    leader = status.leader()
    energy = status.best[leader].item() + engine.offset
    search.observe(engine, leader, energy, int(status.best_violation[leader]))

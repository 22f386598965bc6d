"""Making the runs that a folder lacks. The ranks of a job take turns, and the first keeps them."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from qubo_rl import files
from qubo_rl.bench.runs import Case
from qubo_rl.solvers.team import Team

OnRun = Callable[[int, int], None]


def make_all(
    cases: list[Case],
    store: Path,
    text_of: Callable[[Case], str],
    take: Callable[[Case, Path], object],
    on_run: OnRun,
    team: Team | None,
) -> None:
    """On the first rank, `take` gets each case's file, in order, as soon as it is there."""
    rank, count = (0, 1) if team is None else (team.rank, team.count)
    gather: Callable[[Any], list[Any]] = (lambda value: [value]) if team is None else team.gather
    paths = [store / case.file_name() for case in cases]
    lacking = [at for at, case in enumerate(cases) if not (case.can_be_kept and paths[at].exists())]
    lacking, given = gather(lacking)[0], 0
    if rank == 0:
        store.mkdir(exist_ok=True)
    for start in range(0, len(lacking) + count, count):
        turn = lacking[start : start + count]
        ready = turn[0] if turn else len(cases)
        for at in range(given, ready) if rank == 0 else ():
            take(cases[at], paths[at])
        on_run(given := ready, len(cases))
        texts = gather(text_of(cases[turn[rank]]) if rank < len(turn) else None)
        for at, text in zip(turn if rank == 0 else (), texts, strict=False):
            files.write_text(paths[at], text)

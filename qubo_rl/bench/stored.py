"""Making the runs that a folder lacks. The ranks of a job take turns, and the first keeps them."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qubo_rl.bench.runs import Case
from qubo_rl.cluster.team import Team
from qubo_rl.system import files

OnRun = Callable[[int, int], None]


@dataclass(frozen=True)
class Batch:
    """`text_of` runs a case, and gives the content of its file in `store`."""

    cases: list[Case]
    store: Path
    text_of: Callable[[Case], str]
    on_run: OnRun
    team: Team | None

    def make(self, take: Callable[[Case, Path], object] = lambda *_: None) -> None:
        """On the first rank, `take` gets each case's file, in order, as soon as it is there."""
        cases, team = self.cases, self.team
        rank, count = (0, 1) if team is None else (team.rank, team.count)
        gather: Callable[[Any], list[Any]] = (lambda own: [own]) if team is None else team.gather
        paths = [self.store / case.file_name() for case in cases]
        lacking, given = gather(self._lacking(paths))[0], 0
        if rank == 0:
            self.store.mkdir(exist_ok=True)
        for start in range(0, len(lacking) + count, count):
            turn = lacking[start : start + count]
            ready = turn[0] if turn else len(cases)
            for at in range(given, ready) if rank == 0 else ():
                take(cases[at], paths[at])
            given = ready
            self.on_run(given, len(cases))
            texts = gather(self.text_of(cases[turn[rank]]) if rank < len(turn) else None)
            for at, text in zip(turn if rank == 0 else (), texts, strict=False):
                files.write_text(paths[at], text)

    def _lacking(self, paths: list[Path]) -> list[int]:
        """The cases to run. Identical ones have one file, so only the first of them runs."""
        lacking, planned = [], set()
        for at, (case, path) in enumerate(zip(self.cases, paths, strict=True)):
            if not (case.can_be_kept and (path in planned or path.exists())):
                lacking.append(at)
                planned.add(path)
        return lacking

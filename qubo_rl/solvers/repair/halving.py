"""A race: short runs that find which of several ways of searching suits a problem."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from qubo_rl.search import INSTANT, Stop

Entrant = TypeVar("Entrant")


class Round(NamedTuple):
    amount: float  # of the budget, for all its entrants together
    kept: int = 1


class Race(NamedTuple):
    rounds: Sequence[Round]
    least: float = INSTANT  # the amount below which a run says nothing about its entrant
    most: float = math.inf  # for one run

    def ranking(
        self,
        field: Sequence[Entrant],
        attempt: Callable[[Entrant, float], Any],
        stop: Stop,
        is_slow: Callable[[Entrant], bool] = lambda _: False,
    ) -> list[Entrant]:
        """`attempt` runs an entrant for an amount, and returns a score that is better if lower.

        Those that ran are returned, best first. The likeliest winner comes first,
        as it wins a tie, and a short round has time for few.
        Only the last round drops an entrant that `is_slow` to settle.
        """
        dropped: list[Entrant] = []
        for amount, kept in self.rounds:
            field = field[: max(kept, 2, int(amount / self.least))]
            if len(field) <= kept:
                continue
            each = min(amount / len(field), self.most)
            scores = [attempt(entrant, each) for entrant in field if not stop.should_stop()]
            ranked = [field[at] for at in sorted(range(len(scores)), key=scores.__getitem__)]
            spared = list(filter(is_slow, ranked[kept:])) if kept > 1 else []
            dropped = [each for each in ranked[kept:] if each not in spared] + dropped
            field = ranked[:kept] + spared or field
        return [*field, *dropped]

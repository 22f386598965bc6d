"""Ranks that trade their best solutions while they search."""

import json

import numpy as np

from qubo_rl.cluster.team import Team
from qubo_rl.problems import Array, Number
from qubo_rl.search import REASONS, Stop

_PAUSE = 0.05  # seconds between trades


class Exchange:
    """Where steps bound the search, the ranks trade in step, so that it repeats."""

    def __init__(self, team: Team, stop: Stop) -> None:
        self._team, self._stop, self._due = team, stop, 0.0
        self._has_ended = stop.is_timed  # in step, all learn of a stop in the same trade

    def trade(self, x: Array, energy: Number) -> list[tuple[Array, Number]]:
        team, stop, offers = self._team, self._stop, []
        if not self._has_ended:
            offers = team.gather([x.tolist(), energy, stop.reason])
            reasons = [reason for *_, reason in offers if reason]
            if reasons:
                stop.request(min(reasons, key=REASONS.index), overrule=True)
                self._has_ended = True
        elif stop.is_timed and stop.seconds >= self._due:
            self._due = stop.seconds + _PAUSE
            team.tell(f"best/{team.rank}", json.dumps([x.tolist(), energy]))
            heard = (team.heard(f"best/{rank}") for rank in range(team.count))
            offers = [json.loads(each) for each in heard if each]
        return [(np.array(each[0], dtype=np.int8), each[1]) for each in offers]

    def finish(self, x: Array, energy: Number) -> None:
        if not self._has_ended:
            self.trade(x, energy)
        self._team.announce(self._stop.reason)

"""The one place where time and threads are shared among the ways of searching a problem.

Workers take turns. Each has a prior share of the time, which grows while it is the one that gains,
so a poor start or a small delay decides nothing. An annealer gains only at the end of a run, so it
asks for whole runs, and those grow longer.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from qubo_rl.search import INSTANT, Search

Standing = tuple[float, float]  # a total violation, and then an energy

_TURN, _SHORTEST, _LONGEST = 0.05, 0.1, 1.0  # of the time limit; within so many seconds
_GROWTH = 3.0  # of a whole run over all the earlier ones
_BOOST = 4.0  # by which full merit multiplies a share, less 1
_MEMORY = 0.6  # the part of its merit that a worker keeps when another gains
_PATIENCE = 0.85  # and when it has had one turn's time with no gain
_TIRING, _FLOOR = 0.5, 0.15  # of a share, after each turn with no gain; and after any number
_MENDED = 0.5  # of the violation, that must go for a gain; a search nearly always removes some
_NOISE = 1e-7  # a relative gain that only uses up the rows' tolerance


class Worker(ABC):
    """It offers what it finds to the search's incumbent.

    Workers with a `trial`, a share of the time limit, are rivals. Each has one run of that length,
    and the one that ends lowest takes over the others' shares.
    """

    needs_whole_runs = False
    has_process = False  # so that it can work on a thread of its own, beside another's turn

    def __init__(self, share: float, trial: float = 0) -> None:
        self.share, self.trial = share, trial
        self.is_done = False  # with all that it can do
        self.reached: Standing = math.inf, math.inf  # the best of its own

    @property
    def prior(self) -> float:
        """Its share, as things stand. It is 0 while it has nothing to do."""
        return 0 if self.is_done else self.share

    @property
    def is_cumulative(self) -> bool:
        """Whether its turns add up to something, though they show no gain."""
        return False

    @property
    def closing_seconds(self) -> float:
        """What `close` would need, if another worker found a better state."""
        return 0

    @property
    def needs_closing(self) -> bool:
        return False

    @abstractmethod
    def advance(self, seconds: float, threads: int) -> None:
        """Work for about so long. `work_apart(False)` is implied when it returns."""

    def work_apart(self, works: bool) -> None:  # noqa: B027
        """With a process: go on in the background, or stop doing so."""

    def poll(self) -> None:  # noqa: B027
        """Take in what it has found in the background."""

    def close(self) -> None:  # noqa: B027
        """A last step, after every turn."""


@dataclass(eq=False)
class Account:
    worker: Worker
    seconds: float = 0
    gains: int = 0  # how often it improved on the incumbent
    merit: float = 0  # from 0 to 1: its part in the latest gains
    rate: float = 0  # its relative gain a second, in its latest turn
    charged: float = 0  # its seconds over its weight; the least charged goes next
    idle: int = 0  # its turns since it last gained
    gained: float = 0  # in this turn

    @property
    def weight(self) -> float:
        return self.worker.prior * (max(_TIRING**self.idle, _FLOOR) + _BOOST * self.merit)


def gain_of(before: Standing, after: Standing) -> float:
    """Relative, and at most 1."""
    if before[0]:
        return float(after[0] <= (1 - _MENDED) * before[0])
    share = (before[1] - after[1]) / (max(abs(before[1]), abs(after[1])) or 1)
    return min(share, 1) if share > _NOISE else 0


class Scheduler:
    """The first worker is the likeliest to gain, and begins."""

    def __init__(self, search: Search, workers: Sequence[Worker], threads: int) -> None:
        self._search, self._stop, self._threads = search, search.stop, threads
        self.accounts = [Account(each) for each in workers]
        self._turn = min(max(_TURN * self._stop.timed_limit, _SHORTEST), _LONGEST)
        self._seen = search.best.rank
        self._taker: Account | None = None
        self._apart: list[Account] = []

    def run(self) -> None:
        stop, hooks = self._stop, self._search.hooks
        hooks.progress.append(self._watch)
        try:
            with stop.cut_short(lambda: self._search.best.proof is not None):
                self._try_rivals()
                while not stop.should_stop() and self._left() > INSTANT and self._take_turn():
                    pass
                self._set_apart([])
                is_late = self._left() <= INSTANT and not stop.should_stop()
                for each in self.accounts:
                    if each.worker.needs_closing and not stop.should_stop():
                        self._taker = each
                        each.worker.close()
                        self._credit(each)
                if is_late:
                    stop.request("time")
        finally:
            hooks.progress.remove(self._watch)

    def _left(self, taker: Account | None = None) -> float:
        """A worker without a process may find a state that needs closing at its very end."""
        is_open = taker is not None and not taker.worker.has_process
        closers = [each.worker for each in self.accounts if is_open or each.worker.needs_closing]
        return self._stop.seconds_left - sum(each.closing_seconds for each in closers)

    def _try_rivals(self) -> None:
        rivals = [each for each in self.accounts if each.worker.trial]
        for each in rivals:
            if not self._stop.should_stop():
                self._advance(each, each.worker.trial * self._stop.timed_limit)
        if rivals:
            winner = min((each.worker for each in rivals), key=lambda worker: worker.reached)
            winner.share = sum(each.worker.share for each in rivals)
            for each in rivals:
                each.worker.is_done |= each.worker is not winner

    def _take_turn(self) -> bool:
        """Whether anyone had anything to do."""
        ready = [each for each in self.accounts if each.worker.prior and self._left(each) > INSTANT]
        if not ready:
            return False
        if all(each.worker.needs_whole_runs or each.worker.is_done for each in self.accounts):
            # Nothing is gained by taking turns, so each has all its time in one run.
            taker = max(ready, key=lambda each: each.worker.prior)
            share = taker.worker.prior / sum(each.worker.prior for each in ready)
            self._advance(taker, share * self._left(taker))
            taker.worker.is_done = True
            return True
        self._catch_up(ready)
        if any(each.seconds for each in ready):
            ready.sort(key=lambda each: each.charged + self._length(each) / 2 / each.weight)
        apart = [each for each in ready if each.worker.has_process][: self._threads - 1]
        self._set_apart(apart[: len(ready) - 1])
        taker = next(each for each in ready if each not in self._apart)
        self._advance(taker, self._length(taker))
        return True

    def _catch_up(self, ready: list[Account]) -> None:
        """A worker saves up no time while it has nothing to do."""
        least = min(each.charged for each in ready)
        for each in self.accounts:
            each.charged = max(each.charged, least)

    def _length(self, account: Account) -> float:
        """Whole runs grow, and the last takes all that its worker can still expect."""
        left = self._left(account)
        if not account.worker.needs_whole_runs:
            return min(self._turn, left)
        length = max(self._turn, _GROWTH * account.seconds)
        own = left * account.weight / sum(each.weight for each in self.accounts)
        if account.seconds and length > own / 2:
            length = max(own, self._turn)
        return left if left - length < self._turn else length

    def _set_apart(self, apart: list[Account]) -> None:
        for each in self.accounts:
            if each in apart or each in self._apart:
                each.worker.work_apart(each in apart)
        self._apart = apart

    def _advance(self, taker: Account, seconds: float) -> None:
        began, self._taker = self._stop.seconds, taker
        weights = {each: each.weight for each in (taker, *self._apart)}
        taker.worker.advance(max(seconds, INSTANT), self._threads - len(self._apart))
        self._watch()
        spent = max(self._stop.seconds - began, INSTANT)
        for each, weight in weights.items():
            each.seconds += spent
            each.charged += spent / (weight or 1)
            self._judge(each, spent)

    def _watch(self) -> None:
        """Each gain is credited to whoever has just worked."""
        if self._taker is not None:
            self._credit(self._taker)
        for each in self._apart:
            each.worker.poll()
            self._credit(each)

    def _credit(self, account: Account) -> None:
        now = self._search.best.rank
        gain = gain_of(self._seen, now)
        if gain:
            account.gains, account.gained = account.gains + 1, account.gained + gain
            self._seen = now

    def _judge(self, account: Account, seconds: float) -> None:
        """A turn earns merit by its rate of gain, beside the others' latest."""
        account.rate, account.gained = account.gained / seconds, 0
        self._seen = self._search.best.rank
        if not account.rate:
            account.idle += not account.worker.is_cumulative
            account.merit *= _PATIENCE ** (seconds / self._turn)
            return
        account.idle = 0
        score = math.sqrt(account.rate / max(each.rate for each in self.accounts))
        for each in self.accounts:
            each.merit *= 1 - (1 - _MEMORY) * score
        account.merit += (1 - _MEMORY) * score

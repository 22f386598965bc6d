"""Plans against each other and against plain `auto`, in timed solves."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.learning.plans.solves import Solves, standing_of
from qubo_rl.learning.plans.verdict import Standing, Verdict, gap, shows_gain, verdict
from qubo_rl.learning.policies.actor import Weights
from qubo_rl.problems import Array, Problem
from qubo_rl.solvers.auto.learned import Choice, Learned

_CANNOT_RUN = [math.inf, math.inf]
_FEWEST_LEFT = 2  # finalists


class Contest:
    """The plans run on what `learned` knows, and on `policy`. `keep` is told of every answer."""

    def __init__(self, solves: Solves, hardware: Hardware, learned: Learned) -> None:
        self._solves, self._hardware, self._learned = solves, hardware, learned
        self.policy: tuple[str, Weights] | None = learned.policy
        self.keep: Callable[[Problem, Array], None] = lambda *_: None

    def standing(
        self, problem: Problem, choice: Choice | None, times: float = 1, threads: int | None = None
    ) -> Standing:
        """No choice is plain `auto`."""
        learned = self._learned
        hardware = replace(self._hardware, threads=threads or self._hardware.threads)
        known = {"policy": self.policy, "earlier": learned.earlier, "imitated": learned.imitated}
        try:
            seconds = times * learned.solve_time
            x = self._solves.solve(problem, seconds, hardware, choice, None, **known).best.x
        except InputError:
            if choice is None:
                raise
            return _CANNOT_RUN  # as weighting cannot, on a quadratic model
        self.keep(problem, x)
        return standing_of(problem, x)

    def standings(self, entries: Sequence[tuple[Problem, Choice]]) -> list[Standing]:
        """With earlier answers, each has one thread and they run side by side.

        Only so are the shares of `lns` and its company right for any number of threads.
        """
        if self._learned.earlier is None:
            return [self.standing(*each) for each in entries]
        with ThreadPoolExecutor(self._hardware.thread_count) as pool:
            return list(pool.map(lambda each: self.standing(each[0], each[1], threads=1), entries))

    def winner(
        self, finalists: list[Choice], draw: Callable[[], Problem], left: Callable[[], float]
    ) -> Choice:
        """The trials' best was lucky, as like as not. So the leaders meet, and drop out in turn."""
        gaps, places = np.zeros(len(finalists)), list(range(len(finalists)))
        seconds = left()
        while len(places) > 1 and left() > self._learned.solve_time * len(places):
            problem = draw()
            standings = self.standings([(problem, finalists[at]) for at in places])
            gaps[places] += [gap_of(each, min(standings)) for each in standings]
            kept = _FEWEST_LEFT * math.ceil(len(finalists) * max(left() / seconds, 0.01) / 2)
            places = sorted(places, key=gaps.__getitem__)[:kept]
        return finalists[places[0]]

    def judge(
        self, choice: Choice, held: list[Problem], others: list[Problem], times: list[int]
    ) -> Verdict:
        """Plain `auto` gets ever longer on the held-out instances, until it has caught up."""
        own = [self.standing(each, choice) for each in held]
        plain = [self.standing(each, None) for each in held]
        gaps = [list(map(gap_of, own, plain))]
        more = [gap_of(self.standing(each, choice), self.standing(each, None)) for each in others]
        for longer in times[1:] if shows_gain(-np.append(gaps[0], more)) else ():
            if np.mean(gaps[-1]) < 0:
                rivals = [self.standing(each, None, longer) for each in held]
                gaps.append(list(map(gap_of, own, rivals)))
        earlier, feasible = self._learned.earlier, np.array([own, plain])[..., 0].T == 0
        words = choice.words(0 if earlier is None else len(earlier.answers))
        return verdict(
            np.transpose(gaps), self._learned.solve_time, feasible, words, np.array(more)
        )


def gap_of(own: Standing, other: Standing) -> float:
    return 1.0 if own == _CANNOT_RUN else gap(own, other)

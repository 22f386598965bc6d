"""`lns` on an exact solver's process, as one of `auto`'s workers."""

import math

import numpy as np

from qubo_rl.job import Job
from qubo_rl.learning.episodes.lns import LnsEpisodes
from qubo_rl.learning.episodes.lns.parts import NAME, Effort, ExactParts
from qubo_rl.learning.episodes.play import begin
from qubo_rl.problems import Array
from qubo_rl.search.scheduler import Worker
from qubo_rl.solvers.lns import lp_seconds, prepared
from qubo_rl.solvers.lns.rules import Rules

_CLOSING, _MOST_CLOSING = 0.02, 0.15  # for the last LP: seconds at least; of the time limit at most
# After this share of the time with no feasible state, it leaves most of the rest to the others.
_LATE, _GIVING_WAY = 0.7, 0.005
_OVERTIME = 0.25  # seconds after its turn, in which it may finish a part


class LnsWorker(Worker):
    """A state of another's first gets one LP over its continuous variables, as does the last."""

    has_process = True

    def __init__(self, job: Job, parts: ExactParts, share: float) -> None:
        super().__init__(share)
        self._search, self._stop, self._parts = job.search, job.search.stop, parts
        self._policy = prepared(job, parts)
        self._env: LnsEpisodes = self._policy.env
        self._can_guess = job.earlier is not None or job.search.best.given is not None
        self._lp_seconds, self._asked = lp_seconds(parts), 0.0
        self._task: str | None = None  # "relaxation", "lp" or "part"
        self._polished: Array | None = None  # the search's best, when it last got an LP
        self._scored: Array | None = None  # the latest state that counts in `reached`
        self._goes_on = False

    @property
    def prior(self) -> float:
        is_broken = self._search.best.is_broken
        if self.is_done or self._parts.is_gone or (is_broken and not self._can_guess):
            return 0
        return self.share * (_GIVING_WAY if is_broken and self._stop.spent() > _LATE else 1)

    @property
    def is_cumulative(self) -> bool:
        """It has yet to finish a part around a feasible state."""
        if not self._env.trails or self._env.trails[0].cost == math.inf:
            return self._search.best.given is None
        return isinstance(self._policy, Rules) and self._policy.is_cutting_down

    @property
    def closing_seconds(self) -> float:
        if not self._can_close():
            return 0
        return min(max(_CLOSING, self._lp_seconds), _MOST_CLOSING * self._stop.timed_limit)

    def advance(self, seconds: float, threads: int = 1) -> None:
        """A part's own time limit runs on while it stands still, so it is finished first."""
        end = self._stop.seconds + seconds
        self.work_apart(True)
        self._work_until(end)
        self._goes_on = False
        if self._task != "relaxation":
            overtime = max(_OVERTIME, self._env.options.seconds or 0)
            last = self._stop.timed_limit - (self.closing_seconds if self.needs_closing else 0)
            self._work_until(min(end + overtime, last))
        self.work_apart(False)

    def _work_until(self, end: float) -> None:
        def is_over() -> bool:
            return self._stop.should_hurry() or self._stop.seconds >= end

        while self._parts.is_busy and not is_over():
            self._parts.wait(is_over)
            self._settle()

    def work_apart(self, works: bool) -> None:
        self._parts.process.pause(not works)
        self._goes_on = works
        if works and not self._parts.is_busy:
            self._next()

    def poll(self) -> None:
        self._parts.listen()
        self._settle()

    def close(self) -> None:
        self._parts.cancel()
        self._task = None
        self.work_apart(True)
        self._goes_on = False
        self._work_until(math.inf)

    def _can_close(self) -> bool:
        has_reals = self._parts.shared.given.is_continuous.any() and not self._parts.is_gone
        return bool(has_reals and not self._search.best.is_broken)

    @property
    def needs_closing(self) -> bool:
        best = self._search.best
        return self._can_close() and best.x is not self._polished and best.finder != NAME

    def _next(self) -> None:
        env, parts, best = self._env, self._parts, self._search.best
        self._asked, self._task = self._stop.seconds, None
        if self.needs_closing:
            model = parts.shared.given
            self._task, self._polished = "lp", best.x
            effort = Effort(None if model.is_linear else _OVERTIME)
            parts.ask(parts.view.project(best.x), model.is_continuous, effort, 0)
        elif self.is_done or parts.is_gone:
            return
        elif env.needs_relaxation:
            self._task = "relaxation"
            parts.relax(env.recalled.basis)
        else:
            if not env.trails:
                begin(self._policy, np.ones(1, dtype=bool))
            env.follow_best()
            is_free = self._policy(None if self._policy.is_blind else env.observe())[0]
            self._search.work.add(policy_calls=int(not self._policy.is_rule))
            self._task = "part"
            env.ask(env.trails[0], is_free | env.always_free)

    def _settle(self) -> None:
        """After any messages."""
        parts = self._parts
        if parts.found is not None and parts.found is not self._scored:
            self._scored, standing = parts.found, self._search.best.standing
            self.reached = min(self.reached, standing(parts.view.lift(parts.found)))
        if parts.is_busy or self._task is None:
            return
        if self._task == "lp":
            self._lp_seconds = 2 * (self._stop.seconds - self._asked)
        elif self._task == "part":
            self._env.settle(self._env.trails[0])
            self.is_done = self._env.trails[0].is_over
        self._task = None
        if self._goes_on:
            self._next()

"""Where a learner practises: one instance after another, each in its own environment."""

from collections.abc import Callable

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.ppo.rollout import Rollout, collect
from qubo_rl.problems import Problem
from qubo_rl.search import Search

# The problem for an iteration, given that iteration's random stream.
Instances = Callable[[np.random.Generator], Problem]


def stream(seed: int, rank: int, iteration: int) -> np.random.Generator:
    """Each iteration of each rank has its own, so a checkpoint needs no random state."""
    return np.random.default_rng([seed, rank, iteration])


class Practice:
    """`search` holds the budget. Its problem is the one instance, or empty where there are many."""

    env: Episodes

    def __init__(
        self, agent: Agent, instances: Instances, search: Search, hardware: Hardware
    ) -> None:
        self.agent, self.search, self.hardware = agent, search, hardware
        self.recipe, self._instances = agent.learner.recipe(), instances
        self._problem: Problem | None = None
        self._left = 0  # steps on this instance

    @property
    def is_single(self) -> bool:
        return self.search.problem.num_variables > 0

    @property
    def fingerprint(self) -> str | None:
        """Of the one instance."""
        return self.search.problem.fingerprint if self.is_single else None

    def prepare(self, rng: np.random.Generator) -> None:
        """Draw the next problem, and build its environment unless that is the current one."""
        problem = self._instances(rng)
        if problem is not self._problem:
            self._problem = problem
            self.env = self.agent.learner.episodes(self.search.on(problem), self.hardware)
            self.agent.prepare(self.env, trains=True)
        self.env.seed(int(rng.integers(2**63)))

    def rollout(self, rng: np.random.Generator, any_rank: Callable[[bool], bool]) -> Rollout | None:
        """None if the search had to stop during it."""
        if self._left <= 0:
            self.prepare(rng)
            self._left = self.recipe.episodes * self.env.length
        length = self.recipe.rollout or self.env.length
        self._left -= length
        return collect(self.agent, self.recipe, length, any_rank)

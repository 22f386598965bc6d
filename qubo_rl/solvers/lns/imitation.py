"""Teaching a network which values of a guess are wrong, from known answers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits

from qubo_rl.engines.hardware import Hardware, torch_threads
from qubo_rl.learning.episodes.lns import LnsEnvOptions, LnsEpisodes
from qubo_rl.learning.episodes.lns.earlier import Earlier, Solved
from qubo_rl.learning.policies.network import TorchActor
from qubo_rl.search import Search

STEPS = 1200  # each on one problem
_RATE, _DECAY = 1e-2, 0.1
_WITHOUT_RELAXATION = 0.25  # of the steps, so that a solve may skip an LP that is too slow


class _Lesson:
    """One problem, as an episode would first see it. Its own answer is not among the earlier."""

    def __init__(self, network: Any, solved: Solved, earlier: Earlier | None, relax: bool) -> None:
        search, options = Search.of(solved.sketch.problem), LnsEnvOptions(relax=False)
        env = LnsEpisodes.build(search, Hardware(threads=1), 1, options)
        env.earlier, env.is_blind, env.sketch = earlier, True, solved.sketch
        env.engine.relaxation = solved.relaxation if relax else None
        env.reset(np.ones(1, dtype=bool))
        env.trails[0].cost = np.inf  # what follows a feasible state is for PPO to learn
        self._actor, self._is_choice = TorchActor(network, env), solved.sketch.is_choice
        self._seen = self._actor.tensors(env.observe())
        self._is_wrong = torch.tensor((env.trails[0].x != solved.x)[self._is_choice]).float()

    def loss(self) -> Any:
        outputs = self._actor.forward(self._seen, torch.ones(1, dtype=torch.bool), ())[0]
        return binary_cross_entropy_with_logits(outputs[0, self._is_choice], self._is_wrong)


def imitate(
    network: Any,
    solved: Sequence[Solved],
    earlier: Earlier | None,
    seed: int,
    spent: Callable[[], float],
) -> None:
    """For `STEPS`, or until `spent`, the share of its time, is 1."""
    rng, lessons = np.random.default_rng(seed), dict[tuple[int, bool], _Lesson]()
    optimizer = torch.optim.AdamW(network.parameters(), _RATE, weight_decay=_DECAY)
    with torch_threads(1):
        for step in range(STEPS):
            progress = max(step / STEPS, spent())
            if progress >= 1:
                return
            at = int(rng.integers(len(solved)))
            relax = solved[at].relaxation is not None and rng.random() > _WITHOUT_RELAXATION
            if (at, relax) not in lessons:
                lessons[at, relax] = _Lesson(network, solved[at], earlier, relax)
            optimizer.param_groups[0]["lr"] = _RATE * (1 - progress)
            optimizer.zero_grad()
            lessons[at, relax].loss().backward()
            torch.nn.utils.clip_grad_norm_(network.parameters(), 1)
            optimizer.step()

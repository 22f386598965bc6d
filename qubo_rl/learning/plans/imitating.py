"""The start of `train solver=lns solver.imitation=SECONDS`."""

import contextlib
from typing import Any

from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.learning.plans.answers import Answers
from qubo_rl.learning.plans.solves import Interrupted, Solves
from qubo_rl.learning.ppo import instances
from qubo_rl.learning.ppo.config import TrainConfig
from qubo_rl.learning.ppo.run import Training
from qubo_rl.search import Search
from qubo_rl.solvers.lns.imitation import imitate
from qubo_rl.solvers.lns.learner import LnsTraining

_DRAWN = 24  # instances, where a function gives them
_FINDING = 0.8  # of the seconds, at most


def imitate_first(training: Training, config: TrainConfig, given: Any) -> None:
    """On a clock of its own. The network sees no earlier answers, as its checkpoint has none."""
    if training.agent.wrappers:
        raise InputError(
            "imitation shows a network the plain observations, so it takes no wrappers"
        )
    problems = instances.listed(config.problem, given, config.validation.instances, _DRAWN)
    assert isinstance(config.solver, LnsTraining)
    seconds, stop = config.solver.imitation, Search.of(problems[0]).stop
    answers = Answers(problems, Solves(stop, config.seed), Hardware(threads=config.trainer.threads))
    with stop.running(), contextlib.suppress(Interrupted):
        answers.find(_FINDING * seconds)
        if not answers.solved:
            raise InputError("no feasible answer was found to imitate; raise solver.imitation")
        began = stop.seconds

        def spent() -> float:
            return (
                1
                if stop.interrupted
                else (stop.seconds - began) / max(seconds - began, (1 - _FINDING) * seconds)
            )

        imitate(training.agent.network, answers.solved, None, config.seed, spent)
    if stop.interrupted:
        training.search.stop.interrupt()

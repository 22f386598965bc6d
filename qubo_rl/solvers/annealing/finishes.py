"""What follows an annealing run."""

from typing import NamedTuple

from qubo_rl.engines.flips import Move, Rule, make_flips
from qubo_rl.engines.sweeps import SweepsEngine
from qubo_rl.job import Job

_DESCENT = Move(Rule.GREEDY, until_optimum=True)


class Wish(NamedTuple):
    """What a finish asks of the runs before it. `AnnealEpisodes.plan` explains the last two."""

    longest: float | None = None  # sweeps, at first
    heat: float = 1.0
    selection: float = 0.0


class Finish:
    """Nothing."""

    wish = Wish()

    def plan(self, most: float) -> float:
        """The seconds to keep back for it, of at most about so many."""
        return 0.0

    def run(self) -> None:
        """It is no part of the steps, so it also follows a run that has spent them."""


class Descent(Finish):
    """A weak penalty may leave lower energies outside the feasible set."""

    def __init__(self, job: Job, engine: SweepsEngine) -> None:
        self._search, self._engine = job.search, engine
        self._flips = make_flips(job.function, engine.replicas, job.hardware.on_host())
        self._flips.prepare(_DESCENT)
        self._flips.seed(job.seed)

    def plan(self, most: float) -> float:
        began = self._search.stop.seconds
        self.run()
        return self._search.stop.seconds - began

    def run(self) -> None:
        search, flips = self._search, self._flips
        flips.reset(bits=self._engine.lowest_bits())
        for _ in range(0, 4 * flips.size, flips.steps_per_call):
            if flips.status().at_optimum.all() or search.stop.interrupted:
                break
            flips.run(_DESCENT, min(flips.steps_per_call, flips.size))
        status = flips.status()
        leader = status.leader()
        search.best.offer_sum(flips.best_bits(leader), status.best[leader].item() + flips.offset)

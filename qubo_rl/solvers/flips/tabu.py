"""Tabu search with aspiration. A replica that has stalled restarts near its best state."""

from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.flips.drive import advance
from qubo_rl.job import Job, SolverSpec
from qubo_rl.search.replicas import best_states
from qubo_rl.solvers.flips import rules
from qubo_rl.system.options import option

_PATIENCE, _LEAST_PATIENCE = 3, 2000  # flips for each variable, and in all
_KICKS = 0.1, 0.5  # the share of its bits that a restart flips


@dataclass
class RestartOptions(rules.TabuOptions):
    patience: int | None = option(
        None, "flips without a new low before a restart; null is 3 for each variable", low=1
    )


def run(job: Job) -> None:
    options, search = RestartOptions.create(job.options), job.search
    move, rng = rules.tabu(job.function, options.tenure).move, np.random.default_rng(job.seed)
    engine = job.flips_engine(options, move, least=2)
    patience = options.patience or max(_PATIENCE * engine.size, _LEAST_PATIENCE)
    usual = move.tenure[0]
    engine.reset(bits=search.best.starts(engine.replicas, engine.random_bits(rng)))
    with search.stop.running():
        while not search.stop.should_stop():
            if options.tenure is None and not rules.is_penalised(job.function):
                # Dense QUBO wants about a quarter of the tenure that Max-Cut does.
                move = rules.tabu(job.function, round(usual / 4 ** rng.random())).move
            before = engine.status().lowest
            stalled = advance(search, engine, move, patience).lowest >= before
            if stalled.any() and not search.stop.should_stop():
                best = best_states(engine)
                shares = rng.uniform(*_KICKS, (engine.replicas, 1))
                engine.reset(stalled, best ^ (rng.random(best.shape) < shares))


SPEC = SolverSpec("tabu", __doc__, RestartOptions, run)

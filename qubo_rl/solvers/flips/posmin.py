"""PositiveMin-Min threshold accepting: the threshold is the least positive Δ."""

from dataclasses import dataclass

from qubo_rl.engines.flips import Move, Rule
from qubo_rl.engines.flips.drive import advance
from qubo_rl.job import FlipsOptions, Job, SolverSpec
from qubo_rl.system.options import option


@dataclass
class PositiveMinOptions(FlipsOptions):
    length: int | None = option(None, "flips between restarts; null for none", low=1)
    temperature: float = option(0.0, "raises the threshold this far towards Δmax", low=0, high=1)
    spread: float = option(0.0, "the spread of the temperature, as in RLA", low=0)


def run(job: Job) -> None:
    options, search = PositiveMinOptions.create(job.options), job.search
    move = Move(Rule.POSITIVE_MIN, options.spread)
    engine = job.flips_engine(options, move)
    steps = options.length or engine.steps_per_call
    engine.reset(bits=search.best.starts(engine.replicas))
    with search.stop.running():
        while not search.stop.should_stop():
            advance(search, engine, move, steps, options.temperature)
            if options.length:
                engine.reset()


SPEC = SolverSpec("posmin", __doc__, PositiveMinOptions, run)

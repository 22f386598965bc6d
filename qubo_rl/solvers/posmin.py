"""PositiveMin-Min threshold accepting: the threshold is the least positive Δ."""

from dataclasses import dataclass

from qubo_rl.engines.flips import Move, Rule
from qubo_rl.options import option
from qubo_rl.solvers.job import FlipsOptions, Job


@dataclass
class PositiveMinOptions(FlipsOptions):
    length: int | None = option(None, "flips between restarts; null for none", low=1)


def run(job: Job) -> None:
    options, monitor = PositiveMinOptions.create(job.options), job.monitor
    engine = job.flips_engine(options)
    with monitor.running():
        while not monitor.should_stop():
            monitor.advance(
                engine, Move(Rule.POSITIVE_MIN), options.length or engine.steps_per_call
            )
            if options.length:
                engine.reset()

"""Rejection-free Monte Carlo (Nambu), with standard Metropolis as its baseline."""

import math
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.flips import Move, Rule
from qubo_rl.errors import InputError
from qubo_rl.job import FlipsOptions, Job, SolverSpec
from qubo_rl.search import ENDLESS
from qubo_rl.solvers.flips.weights import Chains, tune
from qubo_rl.system.options import option

_RULES = {"rejection-free": Rule.REJECTION_FREE, "metropolis": Rule.METROPOLIS}
_STAGES = 100  # of constant weights, in a run whose weights grow
_WEIGHTS = (
    *("beta_cost", "beta_penalty", "temperature", "penalty_ratio"),
    *("penalty_temperature", "cost_ratio"),
)


@dataclass
class RfmcOptions(FlipsOptions):
    rule: str = option("rejection-free", "how the next bit is picked", choices=list(_RULES))
    beta_cost: float | None = option(
        None, "βc; give no weight at all for tuned ones", low=0, high=1e100
    )
    beta_penalty: float | None = option(None, "βp", low=0, high=1e100)
    temperature: float | None = option(None, "Tc = 1/βc", low=1e-50, high=1e50)
    penalty_ratio: float | None = option(None, "kp = βp/βc", low=0, high=1e50)
    penalty_temperature: float | None = option(None, "Tp = 1/βp", low=1e-50, high=1e50)
    cost_ratio: float | None = option(None, "kc = βc/βp", low=0, high=1e50)
    cost_growth: float = option(1.0, "a given βc grows by this factor in a run", above=0, high=1e50)
    penalty_growth: float = option(1.0, "and βp by this", above=0, high=1e50)
    length: int | None = option(None, "steps in a run with given weights; null is all", low=1)
    memory: bool = option(True, "do not undo the last flip, against cycling")
    remove_bias: bool = option(True, "subtract a TSP's row and column minima")

    def weights(self, constrained: bool) -> tuple[float, float] | None:
        """(βc, βp) by the paper's equations 14 to 16, or None where none is given."""
        given = {name: value for name in _WEIGHTS if (value := getattr(self, name)) is not None}
        match given, constrained:
            case {"beta_cost": beta, **rest}, False if not rest:
                return beta, 0.0
            case {"temperature": heat, **rest}, False if not rest:
                return 1 / heat, 0.0
            case {"beta_cost": beta, "beta_penalty": other, **rest}, True if not rest:
                return beta, other
            case {"temperature": heat, "penalty_ratio": ratio, **rest}, True if not rest:
                return 1 / heat, ratio / heat
            case {"penalty_temperature": heat, "cost_ratio": ratio, **rest}, True if not rest:
                return ratio / heat, 1 / heat
        if given and constrained:
            raise InputError(
                "give beta_cost and beta_penalty, temperature and penalty_ratio, "
                "penalty_temperature and cost_ratio, or no weight"
            )
        if given:
            raise InputError("with no constraints, give beta_cost, temperature or no weight")
        if (self.cost_growth, self.penalty_growth, self.length) != (1, 1, None):
            raise InputError("cost_growth, penalty_growth and length need given weights")
        return None


def run(job: Job) -> None:
    options, search = RfmcOptions.create(job.options), job.search
    parts = job.problem.parts(options.remove_bias)
    weights = options.weights(parts is not None)
    move = Move(_RULES[options.rule], memory=options.memory)
    if parts is not None:
        search.best.put_feasible_first(parts.violation.energy)
    if not job.problem.num_variables:
        return
    chains = Chains(job, parts, move, job.replicas(options))
    if weights is None:
        tune(job, chains, options.remove_bias)
        return
    growths = np.array([options.cost_growth, options.penalty_growth])
    chains.report(*weights)
    chains.restart()
    with search.stop.running():
        while not search.stop.should_stop():
            done = 0
            while done < (options.length or math.inf) and not search.stop.should_stop():
                left = max(
                    1, int(min((options.length or ENDLESS) - done, search.stop.steps_left()))
                )
                stage = left if (growths == 1).all() else (done + left) // _STAGES + 1
                count = min(left, stage, chains.engine.call_length(move.rule))
                chains.run(weights * growths ** (done / (done + left)), count)
                done += count
            chains.restart()


SPEC = SolverSpec("rfmc", __doc__, RfmcOptions, run)

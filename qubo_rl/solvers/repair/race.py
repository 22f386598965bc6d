"""Racing the ways of searching a model, and long runs of the winner."""

import math
from typing import NamedTuple

import numpy as np

from qubo_rl.learning.episodes.play import Constant, Policy, play
from qubo_rl.learning.episodes.repair import HEAT, RepairEpisodes, action_for
from qubo_rl.problems import Array
from qubo_rl.search.replicas import best_states
from qubo_rl.search.runs import Length, Runs, Sizing
from qubo_rl.solvers.repair.halving import Race, Round

_ROUNDS = (0.18, 5), (0.15, 2), (0.14, 1)  # each one's share of the budget, and how many it keeps
_LEAST_PASSES = 20  # over the model, below which a run says nothing about its contender
_LONGEST_PASSES, _LEAST_LONGEST = 300_000, 3000  # beyond both (the second in steps), runs repeat
_WARM_SHARE, _WARM_HEAT = 0.15, 0.05  # of the budget for refining a warm start, and of the heat
_WARM_SHAPE = 8, 8
_REFINING_HEATS = 0.05, 0.1, 0.2  # of which one is drawn, where that has the whole budget
_KEPT = 0.6  # of those that have run, from one turn to the next
_DESCENT, _FEW_PASSES = 0.1, 600  # of the budget; but all of one that is too short for annealing


class Contender(NamedTuple):
    """Chains under a policy, or row weighting where there is none."""

    name: str
    policy: Policy | None = None
    heat: float = HEAT
    hedges: bool = False


def fixed(heat: float, depth: int, breadth: int, hedges: bool = False) -> Contender:
    """Chains of one shape, on the geometric schedule."""
    name = f"chains, heat {heat:g}, depth {depth}, breadth {breadth}" + (
        ", hedged" if hedges else ""
    )
    return Contender(name, Constant(action_for(depth, breadth)), heat, hedges)


def search(
    env: RepairEpisodes, field: list[Contender], warm: Array | None, is_first: bool, refines: bool
) -> list[Contender]:
    """The likeliest winner is first. Returns those that are worth another turn."""
    engine, stop, runs = env.engine, env.search.stop, Runs(env.search, env.rate)

    def attempt(
        contender: Contender, run: Length, starts: Array | None = None
    ) -> tuple[float, ...]:
        """One run in every replica. Returns the mean of their lowest violations and costs."""
        if contender.policy is None:
            until = run.seconds and stop.seconds + run.seconds
            engine.restart(np.ones(engine.replicas, dtype=bool), starts, None)
            env.drive(engine.weigh, run.steps, until)
        else:
            engine.hedges = contender.hedges
            env.plan(run, starts, contender.heat)
            play(contender.policy)
        runs.rate = env.rate
        return tuple(engine.standings(lowest=True).mean(axis=0))

    cool = fixed(env.rng.choice(_REFINING_HEATS) if refines else _WARM_HEAT * HEAT, *_WARM_SHAPE)
    with stop.paused():
        for policy in filter(None, (each.policy for each in (*field, cool))):
            policy.prepare(env)
    if is_first and not (refines or engine.model.is_discrete):
        _descend(env, runs, warm)
    if warm is not None and not stop.should_stop():
        refiner = next((each for each in field if each.policy is None), cool)
        if refines:
            env.search.details["moves"] = refiner.name
        attempt(refiner, runs.run_of(runs.left() * (1 if refines else _WARM_SHARE)), warm)
    longest = max(_LONGEST_PASSES * engine.steps_per_pass, _LEAST_LONGEST)
    rounds = [Round(share * runs.left(), kept) for share, kept in _ROUNDS]
    race = Race(
        rounds, runs.amount(_LEAST_PASSES * engine.steps_per_pass + 1), runs.amount(longest)
    )
    ranking = race.ranking(
        field,
        lambda contender, amount: attempt(contender, runs.run_of(amount)),
        stop,
        is_slow=lambda contender: contender.policy is None,
    )
    winner = ranking[0]
    for nth, run in enumerate(runs.growing(Sizing(earliest=math.inf, longest=longest))):
        env.search.details["moves"] = winner.name
        # Weighting has no schedule, so its first long run goes on from the race's best.
        resumes = winner.policy is None and nth == 0
        attempt(winner, run, best_states(engine) if resumes else None)
    kept = ranking[: max(round(_KEPT * len(ranking)), 2)]
    return [*kept[:2], *(each for each in field if each not in ranking), *kept[2:]]


def _descend(env: RepairEpisodes, runs: Runs, warm: Array | None) -> None:
    """A first feasible state. The race's runs wander long among broken ones."""
    engine, stop = env.engine, env.search.stop
    is_short = stop.is_timed and runs.left() < runs.amount(_FEW_PASSES * engine.steps_per_pass)
    run = runs.run_of(runs.left() * (1 if is_short else _DESCENT))
    engine.restart(np.ones(engine.replicas, dtype=bool), warm, engine.typical, is_tilted=False)
    env.drive(engine.descend, run.steps, run.seconds and stop.seconds + run.seconds)

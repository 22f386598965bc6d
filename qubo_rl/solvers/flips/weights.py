"""Monte Carlo chains with weights (βc, βp), and the RFMC paper's strategy for finding those.

All of the tuning is search: it counts against the budget, and what it finds is kept.
"""

from dataclasses import replace

import numpy as np

from qubo_rl.engines.flips import Move, Rule, Status, make_flips
from qubo_rl.engines.flips.drive import advance
from qubo_rl.job import Job
from qubo_rl.problems import Array
from qubo_rl.problems.base import Parts

_LADDER = np.geomspace(0.5, 64, 8)  # of βc
_RISE = np.geomspace(0.5, 300, 36)  # of βp, in the search for the boundary
_MARGINS = 0.75, 1.0, 1.4  # βp over its value at the boundary
_SMALLER = 0.6
_TRIALS, _FINALISTS = 2, 16
_SHARE = 0.1  # of the budget, at most, for the boundary and for each choice
_NOISE = 0.3  # in log β


class Chains:
    """An engine in the paper's units: βc weighs the cost over its largest coefficient."""

    def __init__(self, job: Job, parts: Parts | None, move: Move, replicas: int) -> None:
        cost, violation, self._scale = parts or (job.function, None, 1.0)
        self.engine = make_flips(cost, replicas, job.hardware, violation)
        self.engine.prepare(move)
        self.engine.seed(job.seed)
        self.move, self.rng, self._search = move, np.random.default_rng(job.seed), job.search
        # Metropolis needs about a sweep to make the flip that a rejection-free step makes.
        self.sweep = self.engine.size * (1 if move.rule == Rule.REJECTION_FREE else 30)

    def restart(self) -> None:
        engine, search = self.engine, self._search
        if not search.stop.should_stop():
            engine.reset(bits=search.best.starts(engine.replicas, engine.random_bits(self.rng)))

    def run(self, weights: Array, steps: int) -> Status:
        """`weights` is (βc, βp), or a row of them for each replica."""
        beta_cost, beta_penalty = weights.T
        move = self.move._replace(beta_cost=beta_cost / self._scale, beta_penalty=beta_penalty)
        return advance(self._search, self.engine, move, steps)

    def report(self, beta_cost: float, beta_penalty: float) -> None:
        self._search.details["beta_cost"] = float(beta_cost)
        if self.engine.penalty is not None:
            self._search.details["beta_penalty"] = float(beta_penalty)

    def batches(self, count: int) -> list[Array]:
        """range(count) in batches of one a replica; the last is filled from the start."""
        replicas = self.engine.replicas
        return list(np.arange(-(-count // replicas) * replicas).reshape(-1, replicas) % count)


def _ranks(violations: Array, costs: Array) -> Array:
    """From 1, feasible first. Ties share the mean of their ranks."""
    keys = np.column_stack([violations, costs])
    _, places, ties = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    return np.asarray(np.cumsum(ties) - (ties - 1) / 2)[places]


def find_boundary(job: Job, chains: Chains) -> Array:
    """Step 1: for each βc of the ladder, raise βp until a state is feasible.

    Plaquettes may freeze before they all hold. The boundary is then where the violation last fell.
    """
    boundary = np.full(len(_LADDER), _RISE[0])
    for batch in chains.batches(len(_LADDER)):
        chains.restart()
        least = chains.engine.status().lowest_violation
        for beta in _RISE:
            steps = _affordable(job, 2 * chains.sweep, _SHARE / len(_RISE))
            weights = np.column_stack([_LADDER[batch], np.full(len(batch), beta)])
            before, least = least, chains.run(weights, steps).lowest_violation
            boundary[batch[least < before]] = beta
            if not least.any():
                break
    return boundary


def choose(job: Job, chains: Chains, candidates: Array) -> Array:
    """Step 2: the pairs, those whose short runs end lowest first."""
    batches, scores = chains.batches(len(candidates)), np.zeros(len(candidates))
    for _ in range(_TRIALS):
        ends = np.zeros((2, len(candidates)))
        for batch in batches:
            share = _SHARE / (_TRIALS * len(batches))
            chains.restart()
            status = chains.run(candidates[batch], _affordable(job, 20 * chains.sweep, share))
            ends[:, batch] = status.lowest_violation, status.lowest
        scores += _ranks(*ends)
    return np.asarray(candidates[np.argsort(scores, kind="stable")])


def refine(job: Job, chains: Chains, weights: Array) -> None:
    """Step 3: search with weights scattered around these, and move them towards the better runs."""
    replicas, steps = chains.engine.replicas, 10.0 * chains.sweep
    chains.restart()
    while not job.search.stop.should_stop():
        chains.report(*weights)
        noise = _NOISE * chains.rng.standard_normal((replicas, 2)) * (replicas > 1)
        chains.run(weights * np.exp(noise), int(steps / 5))  # to leave the last run's state
        chains.engine.forget()
        status = chains.run(weights * np.exp(noise), int(steps))
        merit = (replicas + 1) / 2 - _ranks(status.lowest_violation, status.lowest)
        weights = weights * np.exp(4 * merit @ noise / replicas**2)
        if status.lowest_violation.any():  # a frozen state would say nothing about its weights
            chains.restart()
        steps = min(1.1 * steps, 300.0 * chains.sweep)


def tune(job: Job, chains: Chains, remove_bias: bool) -> None:
    """Search for the whole budget, with weights that the three steps find on the way."""
    smaller, trial = job.problem.smaller(_SMALLER, chains.rng), chains
    if smaller is not None and smaller.num_variables < job.problem.num_variables:
        job_on_smaller = replace(job, search=job.search.on(smaller))
        trial = Chains(
            job_on_smaller, smaller.parts(remove_bias), chains.move, chains.engine.replicas
        )
    with job.search.stop.running():
        if chains.engine.penalty is None:
            betas = _LADDER / job.function.typical_field
            refine(job, chains, choose(job, chains, np.column_stack([betas, 0 * betas]))[0])
            return
        boundary = find_boundary(job, chains)
        candidates = np.concatenate([np.column_stack([_LADDER, boundary * m]) for m in _MARGINS])
        beta_cost, beta_penalty = choose(job, trial, candidates)[:_FINALISTS].T
        # The best βc grows as the items do (the paper's figure 15), and the bits as their square.
        grown = beta_cost * (chains.engine.size / trial.engine.size) ** 0.5
        margin = beta_penalty / np.interp(beta_cost, _LADDER, boundary)
        finalists = np.column_stack([grown, margin * np.interp(grown, _LADDER, boundary)])
        refine(job, chains, choose(job, chains, finalists)[0])


def _affordable(job: Job, steps: int, share: float) -> int:
    """At most this share of the whole budget."""
    search = job.search
    return max(1, int(min(steps, share * (search.work["steps"] + search.stop.steps_left()))))

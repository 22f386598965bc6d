"""Bandit-based variable fixing (Yasudo, 2023), around any flip rule.

A machine is "fix bit i to value j". Each replica is one of the paper's blocks, and plays the
machines of every `replicas`-th bit.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from qubo_rl.engines.flips import FlipsEngine, Move, Rule
from qubo_rl.engines.flips.drive import advance
from qubo_rl.job import Job, SolverSpec
from qubo_rl.problems import Array
from qubo_rl.search import Search
from qubo_rl.solvers.flips import rules
from qubo_rl.system.options import option

_STRAIGHT = Move(Rule.STRAIGHT)


@dataclass
class BvfOptions(rules.TabuOptions, rules.WindowOptions):
    rule: str = option("tabu", "what a play runs; greedy is hill climbing", choices=rules.RULES)
    fixing: str = option("multi", "none runs the rule alone", choices=("multi", "basic", "none"))
    choice: str = option("ucb", "random is the control", choices=("ucb", "random"))
    length: int | None = option(None, "flips in a play; null is one for each variable", low=1)
    hold: int = option(10, "rounds until a bit is released, up to N/8; the paper has 100", low=1)


class Bandit:
    """UCB1. Fixing a bit to 0 and to 1 are complementary, so they share their trials."""

    def __init__(self, size: int) -> None:
        self.trials = np.ones(size)
        self.reward_of_one = np.full(size, 0.5)

    def scores(self) -> tuple[Array, Array]:
        """The score of each bit's better machine, and how far 1 leads 0 in mean reward."""
        lead = 2 * self.reward_of_one / self.trials - 1
        plays = self.trials.sum() + len(self.trials)  # a play, and each machine's first
        return (1 + np.abs(lead)) / 2 + np.sqrt(2 * np.log(plays) / self.trials), lead

    def update(self, bits: Array, values: Array, rewards: Array) -> None:
        """A reward is 1 for a lower energy, ½ for the same, and 0 for a higher one."""
        self.trials[bits] += 1
        self.reward_of_one[bits] += np.where(values, rewards, 1 - rewards)


def _select(scores: Array, blocks: int, rng: np.random.Generator) -> Array:
    """Each block's best bit, with ties drawn at random; -1 where all its scores are -∞."""
    table = np.full((-(-len(scores) // blocks), blocks), -np.inf)
    table.reshape(-1)[: len(scores)] = scores + 1e-9 * rng.random(len(scores))
    bits = table.argmax(axis=0) * blocks + np.arange(blocks)
    return np.where(table.max(axis=0) > -np.inf, bits, -1)


def _fix(search: Search, engine: FlipsEngine, wanted: Array) -> None:
    """Flip the bits to their values in `wanted`, where those are not -1, and freeze them."""
    engine.freeze(wanted < 0)
    engine.aim(wanted)
    advance(search, engine, _STRAIGHT, engine.size)
    engine.freeze(wanted >= 0)
    engine.forget()


def run(job: Job) -> None:
    options, search = BvfOptions.create(job.options), job.search
    plan = rules.plan(options.rule, job.function, options.tenure, options.window)
    engine, rng = job.flips_engine(options), np.random.default_rng(job.seed)
    engine.reset(bits=search.best.starts(engine.replicas))
    size, length = engine.size, options.length or engine.size
    if options.fixing == "none":
        engine.prepare(plan.move)
        with search.stop.running():
            while not search.stop.should_stop():
                plan.follow(search, engine, length)
        return

    fixed = np.full(size, -1, dtype=np.int8)  # the paper's Y and Z: -1, or the bit's value
    held: deque[int] = deque()
    hold = min(options.hold, size // 8) if options.fixing == "multi" else 0
    bandit, energies = Bandit(size), engine.status().energy
    engine.freeze(False)
    engine.prepare(_STRAIGHT, plan.move)
    with search.stop.running():
        while not search.stop.should_stop():
            scores, lead = bandit.scores() if options.choice == "ucb" else np.zeros((2, size))
            bits = _select(np.where(fixed < 0, scores, -np.inf), engine.replicas, rng)
            blocks = np.flatnonzero(bits >= 0)
            bits = bits[blocks]
            values = lead[bits] + 1e-9 * (rng.random(len(bits)) - 0.5) > 0
            wanted = np.tile(fixed, (engine.replicas, 1))
            wanted[blocks, bits] = values
            _fix(search, engine, wanted)
            lowest = plan.follow(search, engine, length).lowest
            bandit.update(bits, values, (np.sign(energies - lowest)[blocks] + 1) / 2)
            energies, winner = lowest, lowest[blocks].argmin()
            fixed[bits[winner]] = values[winner]
            held.append(bits[winner])
            if len(held) > hold:
                fixed[held.popleft()] = -1


SPEC = SolverSpec("bvf", __doc__, BvfOptions, run)

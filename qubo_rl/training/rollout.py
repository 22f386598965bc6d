"""Running an agent for a rollout, and keeping what PPO needs of it."""

from collections.abc import Callable
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.episodes.base import each_part
from qubo_rl.episodes.play import act, begin
from qubo_rl.policies.actor import Memory
from qubo_rl.policies.agent import Agent, Decision
from qubo_rl.policies.learner import Recipe
from qubo_rl.problems.arrays import Array

_STOP_CHECKS = 16  # in a rollout of any length; under DDP each is a message between ranks


class Sequences(NamedTuple):
    """What is trained on: stretches of one replica's steps, as [step, sequence, ...]."""

    decisions: Decision
    times: Array  # in the rollout
    replicas: Array  # [sequence]
    memory: Memory  # [sequence, ...], before the first step


class Rollout(NamedTuple):
    """Arrays are [time, replicas]."""

    sequences: Sequences
    values: Array
    next_values: Array  # 0 where the episode terminated
    rewards: Array
    ended: Array
    energies: list[float]  # the lowest of each episode that ended


def collect(
    agent: Agent, recipe: Recipe, length: int, any_rank: Callable[[bool], bool]
) -> Rollout | None:
    """None if any rank has to stop during it."""
    env, sequence = agent.env, min(recipe.sequence or length, length)
    kept = _kept_windows(length // sequence, env.num_envs, recipe.sequences, env.rng)
    agent.explore()
    decisions: list[Decision] = []
    memories, rows, energies = [], [], []
    for time in range(length):
        checks = (time + 1) * _STOP_CHECKS // length - time * _STOP_CHECKS // length
        if any(any_rank(env.search.stop.should_stop()) for _ in range(checks)):
            return None
        if env.ended.any():
            begin(agent, env.ended)
        chosen = kept[time // sequence] if time // sequence < len(kept) else kept[0, :0]
        if time % sequence == 0 and chosen.any():
            memories.append((chosen.sum(), [part[chosen] for part in agent.actor.memory()]))
        if (rewards := act(agent)) is None:
            continue  # to the next check, which all ranks must make
        if chosen.any():
            decisions.append(
                Decision(*(each_part(itemgetter(chosen), part) for part in agent.last))
            )
        # An episode that is only cut short goes on in the value of its last state.
        last = agent.peek() * env.truncated if env.truncated.any() else np.zeros(env.num_envs)
        rows.append((agent.last.values, last, rewards, env.ended))
        if env.ended.any():
            energies += env.info()["lowest_energy"][env.ended].tolist()
    if any_rank(len(rows) < length):
        return None

    values, last, rewards, ended = map(np.stack, zip(*rows, strict=True))
    following = np.vstack([values[1:], last[-1] if ended[-1].all() else agent.peek()])
    windows, replicas = np.nonzero(kept)
    steps = [_joined(np.concatenate, decisions[step::sequence]) for step in range(sequence)]
    sequences = Sequences(
        _joined(np.stack, steps),
        windows * sequence + np.arange(sequence)[:, None],
        replicas,
        _joined_memory(memories, agent.actor.memory()),
    )
    return Rollout(sequences, values, np.where(ended, last, following), rewards, ended, energies)


def _kept_windows(count: int, replicas: int, each: int | None, rng: np.random.Generator) -> Array:
    """[windows, replicas]. They are drawn first, so that a long rollout stores only these."""
    marked = np.tile(np.arange(count)[:, None] < (each or count), (1, replicas))
    return rng.permuted(marked, axis=0)


def _joined(join: Callable[..., Any], decisions: list[Decision]) -> Decision:
    fields = zip(*decisions, strict=True)
    return Decision(*(each_part(lambda *parts: join(parts), *field) for field in fields))


def _joined_memory(windows: list[tuple[int, list[Array]]], like: Memory) -> Memory:
    """A network that has not yet run has no memory, which stands for zeros."""
    blanks = [[np.zeros_like(each[:count]) for each in like] for count, _ in windows]
    filled = [parts or blank for (_, parts), blank in zip(windows, blanks, strict=True)]
    return tuple(map(np.concatenate, zip(*filled, strict=True)))

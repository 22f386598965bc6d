"""Running an agent for a rollout, and keeping what PPO needs of it."""

from collections.abc import Callable
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.learning.episodes.base import each_part
from qubo_rl.learning.episodes.play import act, begin
from qubo_rl.learning.policies.actor import Memory
from qubo_rl.learning.policies.agent import Agent, Decision, require_numbers
from qubo_rl.learning.policies.learner import Recipe
from qubo_rl.problems import Array
from qubo_rl.problems.arrays import library_of

_STOP_CHECKS = 16  # in a rollout of any length; under DDP each is a message between ranks


class Sequences(NamedTuple):
    """What is trained on: stretches of one replica's steps, as [step, sequence, ...]."""

    decisions: Decision
    times: Array  # in the rollout
    replicas: Array  # [sequence]
    memory: Memory  # [sequence, ...], before the first step


class Rollout(NamedTuple):
    """Arrays are [time, replicas]. The network's are tensors where they stayed on its device."""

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
    placed = agent.placed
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
        rows_kept = np.flatnonzero(chosen)
        if time % sequence == 0 and chosen.any():
            memories.append((chosen.sum(), [part[rows_kept] for part in agent.actor.memory()]))
        rewards = act(agent)
        if rewards is None:
            continue  # to the next check, which all ranks must make
        if chosen.any():
            decisions.append(
                Decision(*(each_part(itemgetter(rows_kept), part) for part in agent.last))
            )
        # An episode that is only cut short goes on in the value of its last state.
        last = agent.peek() * env.truncated if env.truncated.any() else np.zeros(env.num_envs)
        rows.append((agent.last.values, last, rewards, env.ended))
        if env.ended.any():
            energies += env.info()["lowest_energy"][env.ended].tolist()
    if any_rank(len(rows) < length):
        return None

    values, last, rewards, ended = (
        _joined_parts("stack", *each) for each in zip(*rows, strict=True)
    )
    library, last = library_of(values), placed(last)
    following = library.vstack([values[1:], last[-1] if ended[-1].all() else agent.peek()])
    windows, replicas = np.nonzero(kept)
    steps = [_joined("concatenate", decisions[step::sequence]) for step in range(sequence)]
    sequences = Sequences(
        _joined("stack", steps),
        windows * sequence + np.arange(sequence)[:, None],
        replicas,
        _joined_memory(memories, agent.actor.memory()),
    )
    require_numbers(sequences.decisions.outputs)
    next_values = library.where(placed(ended), last, following)
    return Rollout(sequences, values, next_values, rewards, ended, energies)


def _kept_windows(count: int, replicas: int, each: int | None, rng: np.random.Generator) -> Array:
    """[windows, replicas]. They are drawn first, so that a long rollout stores only these."""
    marked = np.tile(np.arange(count)[:, None] < (each or count), (1, replicas))
    return rng.permuted(marked, axis=0)


def _joined_parts(how: str, *parts: Any) -> Any:
    return getattr(library_of(parts[0]), how)(parts)


def _joined(how: str, decisions: list[Decision]) -> Decision:
    fields = zip(*decisions, strict=True)
    return Decision(*(each_part(partial(_joined_parts, how), *field) for field in fields))


def _joined_memory(windows: list[tuple[int, list[Array]]], like: Memory) -> Memory:
    """A network that has not yet run has no memory, which stands for zeros."""
    blanks = [[library_of(each).zeros_like(each[:count]) for each in like] for count, _ in windows]
    filled = [parts or blank for (_, parts), blank in zip(windows, blanks, strict=True)]
    return tuple(_joined_parts("concatenate", *parts) for parts in zip(*filled, strict=True))

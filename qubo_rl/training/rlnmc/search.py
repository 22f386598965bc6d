"""Rollouts of an RLNMC policy, on one instance after another."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.engines.sweeps.jumps import Observation
from qubo_rl.envs.nmc import NmcEnvOptions, NmcVectorEnv
from qubo_rl.policies.actor import Memory, make_actor, sample
from qubo_rl.policies.neighbourhoods import Neighbourhoods
from qubo_rl.policies.weights import Weights, untrained
from qubo_rl.problems.arrays import Array
from qubo_rl.problems.base import Problem
from qubo_rl.problems.factors import as_graph
from qubo_rl.training.rlnmc.exploration import draw_tilts, offsets
from qubo_rl.training.rlnmc.options import RlnmcTraining
from qubo_rl.training.streams import Instances


class Steps(NamedTuple):
    """Arrays of [time, replicas, ...]."""

    variables: Array
    overall: Array
    fresh: Array
    actions: Array
    logits: Array
    values: Array
    rewards: Array
    done: Array


class Rollout(NamedTuple):
    graph: Neighbourhoods
    steps: Steps
    memories: list[Memory]  # at the start of each sequence
    sequence: int
    last_values: Array
    final_infos: list[dict[str, Any]]


class Arena:
    """One instance's environments, and the policy at work in them."""

    def __init__(
        self, problem: Problem, options: RlnmcTraining, hardware: Hardware, monitor: Monitor
    ) -> None:
        self.problem, self._options, self._monitor = problem, options, monitor
        settings = options.subset(NmcEnvOptions) | hardware.subset(Hardware)
        self._env = NmcVectorEnv(problem, options.replicas, _monitor=monitor, **settings)
        self.jumps = options.plan(options.usual_sweeps(problem.num_variables)).jumps
        self._graph = Neighbourhoods.of(as_graph(problem.function))
        self._actor = make_actor(untrained(0), self._graph, options.replicas, hardware)
        self._observation: Observation | None = None
        self._fresh = np.ones(options.replicas, dtype=bool)
        self.made = 0

    def rollout(
        self, weights: Weights, rng: np.random.Generator, stopped: Callable[[], bool], length: int
    ) -> Rollout | None:
        """None if the search had to stop during it."""
        options, actor = self._options, self._actor
        if self._observation is None:
            self._observation = Observation(**self._env.reset(seed=int(rng.integers(2**63)))[0])
        actor.load(weights)
        sequence = min(options.sequence or length, length)
        tilts = None
        if options.exploration:
            tilts = options.exploration * draw_tilts(options.replicas, rng)
        rows, memories, final_infos = [], [], []
        for time in range(length):
            if stopped():
                return None
            if time % sequence == 0:
                memories.append(actor.memory())
            seen, fresh = self._observation, self._fresh
            logits, values = actor.act(seen, fresh)
            tilt = 0 if tilts is None else offsets(tilts, seen.variables, time / length)
            actions = sample(logits + tilt, rng)
            observation, rewards, self._fresh, _, info = self._env.step(actions)
            self._observation = Observation(**observation)
            self._monitor.policy_calls += options.replicas
            rows.append((*seen, fresh, actions, logits, values, rewards, self._fresh))
            if "final_info" in info:
                final_infos.append(info["final_info"])
        self.made += length
        memory = actor.memory()
        last_values = actor.act(self._observation, self._fresh)[1]
        actor.restore(memory)  # the next rollout acts on this observation again
        steps = Steps(*map(np.stack, zip(*rows, strict=True)))
        return Rollout(self._graph, steps, memories, sequence, last_values, final_infos)


class RlnmcSearch:
    """The outer loops of the paper's Algorithm 2."""

    def __init__(
        self, instances: Instances, options: RlnmcTraining, hardware: Hardware, monitor: Monitor
    ) -> None:
        self.instances, self.options = instances, options
        self.hardware, self.monitor = hardware, monitor
        self._arena: Arena | None = None

    def prepare(self, rng: np.random.Generator) -> None:
        """Draw the next instance, once this one has had its episodes."""
        arena = self._arena
        if arena is None or arena.made >= self.options.episodes * arena.jumps:
            problem = self.instances(rng)
            if arena is None or problem is not arena.problem:
                self._arena = Arena(problem, self.options, self.hardware, self.monitor)

    def rollout(
        self, weights: Weights, rng: np.random.Generator, any_rank: Callable[[bool], bool]
    ) -> Rollout | None:
        """Ranks meet only at its end, as their instances may have different numbers of jumps."""
        self.prepare(rng)
        assert self._arena is not None
        length = self.options.rollout or self._arena.jumps
        rollout = self._arena.rollout(weights, rng, self.monitor.should_stop, length)
        return None if any_rank(rollout is None) else rollout

    def metrics(self) -> dict[str, float]:
        return {}

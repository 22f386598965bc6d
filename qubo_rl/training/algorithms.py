"""Each algorithm's search, learner and starting weights, from a run's config."""

from pathlib import Path
from typing import NamedTuple

from lightning.pytorch import Callback

from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.monitor import Monitor
from qubo_rl.errors import InputError
from qubo_rl.policies import weights
from qubo_rl.problems import Problem
from qubo_rl.training import checkpoint
from qubo_rl.training.checkpoint import Checkpoint, RlaCheckpoint, RlnmcCheckpoint, RlsaCheckpoint
from qubo_rl.training.config import TrainConfig
from qubo_rl.training.learner import Learner, Search, halts
from qubo_rl.training.rla.module import Ppo
from qubo_rl.training.rla.options import RlaOptions
from qubo_rl.training.rla.search import RlaSearch, untrained_policy
from qubo_rl.training.rlnmc import load_weights
from qubo_rl.training.rlnmc.options import RlnmcTraining
from qubo_rl.training.rlsa import load_policy
from qubo_rl.training.rlsa.options import RlsaTraining
from qubo_rl.training.rlsa.search import RlsaSearch, starting_policy
from qubo_rl.training.streams import Instances, stream


class Setup(NamedTuple):
    search: Search
    module: Learner
    kind: type[Checkpoint]
    resumed: Checkpoint | None
    callbacks: list[Callback]


def set_up(
    config: TrainConfig,
    source: Instances,
    held_out: list[Problem],
    hardware: Hardware,
    monitor: Monitor,
) -> Setup:
    if isinstance(config.solver, RlnmcTraining):
        return _rlnmc(config, source, held_out, hardware, monitor)
    if held_out:
        raise InputError("validation applies to solver=rlnmc only")
    if isinstance(config.solver, RlsaTraining):
        return _rlsa(config, source, hardware, monitor)
    return _rla(config, source, hardware, monitor)


def _rla(config: TrainConfig, source: Instances, hardware: Hardware, monitor: Monitor) -> Setup:
    assert isinstance(config.solver, RlaOptions)
    # Every rank looks at the same instance, and so takes the same rule.
    config.solver = options = config.solver.for_problem(source(stream(config.seed, 0, 0)))
    path = config.resume or config.init
    saved = None if path is None else checkpoint.load(Path(path), RlaCheckpoint)
    policy = untrained_policy(options, config.seed) if saved is None else saved.policy_for(options)
    search = RlaSearch(source, options, hardware, monitor)
    resumed = saved if config.resume else None
    return Setup(search, Ppo.of(search, policy, config.seed), RlaCheckpoint, resumed, [])


def _rlsa(config: TrainConfig, source: Instances, hardware: Hardware, monitor: Monitor) -> Setup:
    options, resumed, start = config.solver, None, None
    assert isinstance(options, RlsaTraining)
    if config.init is not None:
        start = load_policy(None if config.init == "shipped" else Path(config.init))
    policy = starting_policy(config.seed, start)
    if config.resume is not None:
        resumed = checkpoint.load(Path(config.resume), RlsaCheckpoint)
        policy.load_state_dict(resumed.policy)
    search = RlsaSearch(source, options, hardware, monitor)
    module = Ppo(
        policy,
        search.rollout,
        options,
        config.seed,
        final_rewards=True,
        scale_inputs=False,
        before_update=lambda each: each.decay(monitor.spent(), options.final_learning_rate),
        halted=halts(monitor),
    )
    return Setup(search, module, RlsaCheckpoint, resumed, [])


def _rlnmc(
    config: TrainConfig,
    source: Instances,
    held_out: list[Problem],
    hardware: Hardware,
    monitor: Monitor,
) -> Setup:
    # Only here, as torch-geometric takes seconds to import.
    from qubo_rl.training.rlnmc.module import RecurrentPpo
    from qubo_rl.training.rlnmc.search import RlnmcSearch
    from qubo_rl.training.rlnmc.validation import Validation

    assert isinstance(config.solver, RlnmcTraining)
    resumed, start = None, weights.untrained(config.seed)
    if config.resume is not None:
        resumed = checkpoint.load(Path(config.resume), RlnmcCheckpoint)
        start = resumed.latest_weights()
    elif config.init is not None:
        start = load_weights(None if config.init == "shipped" else Path(config.init))
    search = RlnmcSearch(source, config.solver, hardware, monitor)
    callbacks: list[Callback] = []
    if held_out:
        callbacks.append(Validation(search, held_out, config.validation.every))
    module = RecurrentPpo(search, start, config.seed)
    return Setup(search, module, RlnmcCheckpoint, resumed, callbacks)

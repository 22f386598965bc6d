"""One training run."""

import contextlib
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch import Callback
from lightning.pytorch.loggers import Logger
from lightning.pytorch.strategies import DDPStrategy

from qubo_rl.cluster.launcher import sharing_cores
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.threads import available_cores
from qubo_rl.errors import InputError
from qubo_rl.learning.policies import checkpoint, stored
from qubo_rl.learning.policies.actor import weights_of
from qubo_rl.learning.policies.agent import Agent
from qubo_rl.learning.policies.conditions import Conditions
from qubo_rl.learning.policies.learner import Learner
from qubo_rl.learning.policies.plugged import as_network, as_objects, as_wrappers, named, wrapped
from qubo_rl.learning.policies.trained import TrainedPolicy
from qubo_rl.learning.ppo import instances, record
from qubo_rl.learning.ppo.callbacks import CHECKPOINT, POLICY, SOLUTION, Saving
from qubo_rl.learning.ppo.config import TrainConfig, TrainerConfig
from qubo_rl.learning.ppo.fit import fit
from qubo_rl.learning.ppo.launch import environment, is_first_rank, own_ranks, require_ranks
from qubo_rl.learning.ppo.metrics import Logging, Measuring
from qubo_rl.learning.ppo.module import PPO
from qubo_rl.learning.ppo.practice import Practice, stream
from qubo_rl.learning.ppo.slurm import Requeue
from qubo_rl.learning.ppo.tracking import tracking
from qubo_rl.learning.ppo.validation import Control, Validation
from qubo_rl.problems import Qubo
from qubo_rl.result import Result
from qubo_rl.search import Search
from qubo_rl.system import files, limits


class Training:
    """`problems` take the place of the config's."""

    def __init__(self, kind: type[Learner], config: TrainConfig, problems: Any = None) -> None:
        require_ranks(config.trainer)
        self._requeue = Requeue(config)
        own_checkpoint = self._requeue.checkpoint()
        if own_checkpoint is not None:
            config.init, config.resume = None, str(own_checkpoint)
        hardware, held = _hardware(config.trainer), config.validation.instances
        source, problem, self._held_out, self._words = instances.load(
            config.problem, held, problems
        )
        self._held_out += instances.validation_set(config.problem, config.validation.path)
        if problem is None and config.target is not None:
            raise InputError("target needs a single instance: a file, or problem.seed")
        if config.init is not None and config.resume is not None:
            raise InputError("init starts a new run and resume continues one; give one of them")
        is_usual = config.network == TrainConfig().network
        network = None if is_usual else as_network(config.network, config.seed)
        learner, own = kind(config.solver), network is not None
        # Every rank looks at the same instance, and so takes the same options.
        learner.adapt(source(stream(config.seed, 0, 0)), own)
        saved = None if config.resume is None else checkpoint.load(Path(config.resume), kind)
        model = _first_model(learner, config, saved, network)
        agent = Agent(learner, model, own, as_wrappers(config.wrappers))
        config.solver, self._config, self._problems = learner.options, config, problems
        self._callbacks = as_objects(config.callbacks, Callback, "callbacks")
        self.learner, self.agent = learner, agent
        self.search = Search.of(problem or Qubo([]), config.budget())
        self.metrics: list[dict[str, float]] = []
        practice = Practice(agent, source, self.search, hardware)
        self._module = module = _module_class(config.module)(practice, config.seed)
        self.search.stop.counted = lambda: module.iteration / (config.iterations or math.inf)
        if saved is not None:
            _resume(saved, self._module, config.resume)
        if saved is not None and saved.conditions is not None:
            env = None
            if agent.wrappers:  # only in use do they show what they are
                first = Search.of(source(stream(config.seed, 0, 0)))
                env = wrapped(learner.episodes(first, Hardware(threads=1)), agent.wrappers)
            now = Conditions.of(self._words, env)
            saved.conditions.require_same(Path(config.resume or ""), now)

    def run(self, folder: Path, fork: bool = False) -> Result | None:
        """Train, and save to `folder`. There is a Result where there was one instance."""
        config, trainer = self._config, self._config.trainer
        if is_first_rank():
            _claim(folder, config)
            text = record.repeatable(config, self.learner.name, self._problems)
            files.write_text(folder / record.FILE, text)
        saving = Saving(folder, config.save_every, self._words)
        # CUDA does not survive a fork.
        fork = fork and trainer.accelerator == "cpu" and trainer.num_nodes == 1
        with own_ranks(fork * (trainer.devices - 1), lambda: self._fit(folder, saving, [])):
            first, kept = is_first_rank(), [CHECKPOINT, POLICY, SOLUTION]
            tracked: Any = tracking(config, self.learner.name, folder, kept)
            with (
                self._requeue.watching(self.search.stop, folder, first),
                tracked if first else contextlib.nullcontext([]) as loggers,
                limits.on_device("solver.replicas"),
            ):
                self._fit(folder, saving, loggers)
        return saving.result

    @property
    def score(self) -> float | None:
        """The best in validation, or else the best energy of the one instance."""
        if self._module.chosen:
            return self._module.score
        return float(self.search.best.energy) if self._module.practice.is_single else None

    def policy(self) -> TrainedPolicy:
        """The best in validation, or else the latest. The network is left with those weights."""
        module, practice = self._module, self._module.practice
        module.policy.load_state_dict(module.chosen or module.policy.state_dict())
        agent, path = practice.agent, Path(self._config.output_dir, CHECKPOINT)
        weights = stored.Stored(path, weights_of(module.policy), module.options, agent.own)
        return TrainedPolicy(agent, weights, practice.env, practice.is_single)

    def _fit(self, folder: Path, saving: Saving, loggers: list[Logger]) -> None:
        config, module, practice = self._config, self._module, self._module.practice
        trainer, every = config.trainer, config.validation.every
        callbacks: list[Callback] = []
        if self._held_out:
            is_trained = bool(config.init or module.iteration)
            callbacks.append(Validation(practice, self._held_out, every, is_trained))
        if config.validation.control_every:
            callbacks.append(Control(practice, config.validation.control_every, config.seed))
        callbacks += [Measuring(self.metrics), *self._callbacks, Logging(self.metrics), saving]
        ddp = DDPStrategy(broadcast_buffers=False)  # the normalisers pool their own
        keywords = {
            "default_root_dir": folder,
            "plugins": [environment()],
            "strategy": ddp if trainer.devices * trainer.num_nodes > 1 else "auto",
        }
        for key, each in trainer.keywords.items():
            keywords[key] = named(each)() if isinstance(each, dict) and "_target_" in each else each
        keywords |= {key: getattr(trainer, key) for key in ("accelerator", "devices", "num_nodes")}
        fit(module, callbacks, every, logger=loggers or False, **keywords)


def _module_class(given: Any) -> Callable[[Practice, int], PPO]:
    found: Any = named(given) if isinstance(given, str | Mapping) else given or PPO
    kind = getattr(found, "func", found)
    if not (isinstance(kind, type) and issubclass(kind, PPO)):
        raise InputError(f"module must be a subclass of qubo_rl.PPO, not {given!r}")
    return lambda practice, seed: found(practice, seed)


def _first_model(
    learner: Learner, config: TrainConfig, saved: checkpoint.Checkpoint | None, network: Any
) -> Any:
    if saved is not None:
        path, weights = Path(config.resume or ""), saved.weights(latest=True)
        start = stored.Stored(path, weights, saved.options, saved.own_network)
    elif config.init is None:
        return learner.network(config.seed) if network is None else network
    else:
        shipped = learner.shipped if config.init == "shipped" else None
        start = stored.read(shipped or Path(config.init), type(learner))
    return stored.model_of(start, learner, network)


def _hardware(trainer: TrainerConfig) -> Hardware:
    device = "cpu" if trainer.accelerator == "cpu" else f"cuda:{trainer.devices - 1}"
    threads = trainer.threads or max(1, available_cores() // sharing_cores(trainer.devices))
    return Hardware(device, trainer.backend, threads)


def _resume(saved: checkpoint.Checkpoint, module: PPO, path: str | None) -> None:
    progress, search = saved.progress, module.practice.search
    if progress.problem != module.practice.fingerprint:
        raise InputError(f"{path}: it is of another problem; repeat that run's overrides")
    if saved.options.optimizer != module.options.optimizer:
        raise InputError(f"{path}: it was trained with optimizer = {saved.options.optimizer}")
    shapes = [each.shape for each in module.policy.parameters()]
    fits = all(
        at in range(len(shapes)) and all(part.shape in ((), shapes[at]) for part in state.values())
        for at, state in progress.optimizer.items()
    )
    if saved.options.optimizer == "adam" and not fits:
        raise InputError(f"{path}: the checkpoint is damaged: its optimizer fits no such network")
    if progress.best_x.shape != search.best.x.shape:
        raise InputError(f"{path}: the checkpoint is damaged: its best state has another size")
    module.iteration, module.optimizer_state = progress.iteration, progress.optimizer
    module.chosen, module.chosen_at = progress.chosen, progress.chosen_at
    module.score = progress.score
    module.returns.load_state_dict(progress.returns, strict=False)
    search.stop.add_seconds(progress.seconds)
    search.work.add(**progress.work)
    if search.stop.spent() >= 1:
        raise InputError(
            f"{path}: it has had {progress.seconds:.1f} s, {progress.work['steps']} steps and "
            f"{progress.iteration} iterations, which count towards the budget; raise it"
        )
    search.best.offer(progress.best_x.numpy(), search.problem.energy(progress.best_x.numpy()))


def _claim(folder: Path, config: TrainConfig) -> None:
    """Unless the folder holds another run's checkpoint."""
    existing = folder / CHECKPOINT
    if existing.exists() and not (config.resume and existing.samefile(config.resume)):
        raise InputError(f"{existing} exists; resume from it, or choose another output_dir")
    files.make_folder(folder)
    files.remove_drafts(folder)

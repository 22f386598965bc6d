"""The runs that a config asks for."""

import glob
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qubo_rl import solvers
from qubo_rl.bench import model_peers, specialists
from qubo_rl.bench.config import BenchConfig, InstanceConfig
from qubo_rl.bench.peers import PEERS
from qubo_rl.bench.runs import Case
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.formats import folders, references
from qubo_rl.formats.streams import plain_stem
from qubo_rl.learning.ppo import instances
from qubo_rl.problems import Number, Problem
from qubo_rl.search import Budget
from qubo_rl.system.options import unknown

_SOLVERS = (*solvers.SOLVERS, *PEERS, *model_peers.PEERS, *specialists.PEERS)


def cases(
    config: BenchConfig, given: folders.Named | None = None, more: dict[str, Any] | None = None
) -> list[Case]:
    """Methods vary fastest, so that a slow spell of the machine falls on them all.

    `given` and `more` are instances and methods besides the config's.
    """
    methods, hardware = _methods(config, more or {}), Hardware(**config.subset(Hardware))
    found, known = [], config.reference
    known = references.read(known) if isinstance(known, str) else known
    for name, problem, own_target in (
        *((*each, None) for each in given or ()),
        *_instances(config),
    ):
        target = Budget(target=config.target if own_target is None else own_target).target
        budget = Budget(config.time_limit, config.steps, target if config.stop_at_target else None)
        reference = None if known is None else _reference(known, name)
        found += [
            Case(name, problem, target, label, settings, seed, budget, hardware, at, reference)
            for seed in range(config.seeds)
            for label, trained in methods.items()
            for at, settings in enumerate(trained)
        ]
    if not found:
        raise InputError("no instances; give path=FILE_OR_FOLDER, or an experiment")
    return found


def _reference(known: Any, name: str) -> Number:
    """By an instance's name, its file's name, or that without its extension."""
    if not isinstance(known, Mapping):
        raise InputError(f"reference must be a file, or a dict of objectives, not {known!r}")
    keys = [each for each in (name, Path(name).name, plain_stem(Path(name))) if each in known]
    value = known[keys[0]] if keys else None
    if not isinstance(value, int | float):
        raise InputError(f"reference has no number for {name}")
    return value


def _trainings(label: str, settings: dict[str, Any]) -> list[dict[str, Any]]:
    """A list of checkpoints or policies, or a pattern of files, is one method with many seeds."""
    key = "checkpoint" if settings.get("checkpoint") is not None else "policy"
    given = settings.get(key)
    if isinstance(given, str) and "*" in given and not Path(given).exists():
        given = sorted(glob.glob(given))  # noqa: PTH207 (it may be absolute)
    if not isinstance(given, list | tuple):
        return [settings]
    if not given:
        raise InputError(f"{label} has no {key}: {settings[key]!r}")
    return [settings | {key: each} for each in given]


def _mappings(key: str, labelled: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """An override removes an entry by setting it to null."""
    for label, entry in labelled.items():
        if isinstance(entry, dict):
            yield label, entry
        elif entry is not None:
            raise InputError(
                f"{key}.{label} must be a mapping such as {{key: value}}, not {entry!r}"
            )


def _methods(config: BenchConfig, more: dict[str, Any]) -> dict[str, list[dict[str, Any]]]:
    methods = {}
    listed: dict[str, Any] = more | {name: {} for name in config.solvers} | config.methods
    for label, own in _mappings("methods", listed):
        has_weights = own.get("checkpoint") is not None and label not in _SOLVERS
        settings = {"solver": "auto" if has_weights else label} | config.options | own
        methods[label], solver = _trainings(label, settings), settings["solver"]
        if not callable(solver) and solver not in _SOLVERS:
            raise unknown("solver", solver, _SOLVERS)
    if not methods:
        raise InputError("no solvers; give solvers=[sa,nmc], or an experiment")
    return methods


def _instances(config: BenchConfig) -> Iterator[tuple[str, Problem, Any]]:
    listed = []
    for label, keys in _mappings("instances", config.instances):
        each = InstanceConfig.create(keys)
        listed.append((label, replace(each, path=each.path and str(Path(config.data, each.path)))))
    if config.path is not None:
        listed.append((Path(config.path).name, InstanceConfig(path=config.path)))
    for label, each in listed:
        if each.path is None:
            for seed in range(each.seed or 0, (each.seed or 0) + (each.count or 1)):
                name = f"{label}/{seed}" if each.count else label
                yield name, instances.generated(each, each.family, each.size, seed), each.target
            continue
        for file in folders.files_in(Path(each.path))[: each.first]:
            name = label if file == Path(each.path) else f"{label}/{file.name}"
            yield name, instances.read(each, file), each.target

"""The runs that a config asks for."""

from collections.abc import Iterator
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
from qubo_rl.learning.ppo import instances
from qubo_rl.problems import Problem
from qubo_rl.search import Budget
from qubo_rl.system.options import unknown

_SOLVERS = (*solvers.SOLVERS, *PEERS, *model_peers.PEERS, *specialists.PEERS)


def cases(
    config: BenchConfig, given: instances.Named | None = None, more: dict[str, Any] | None = None
) -> list[Case]:
    """Methods vary fastest, so that a slow spell of the machine falls on them all.

    `given` and `more` are instances and methods besides the config's.
    """
    methods, hardware = _methods(config, more or {}), Hardware(**config.subset(Hardware))
    found = []
    for name, problem, own_target in (
        *((*each, None) for each in given or ()),
        *_instances(config),
    ):
        target = Budget(target=config.target if own_target is None else own_target).target
        budget = Budget(config.time_limit, config.steps, target if config.stop_at_target else None)
        found += [
            Case(name, problem, target, label, settings, seed, budget, hardware)
            for seed in range(config.seeds)
            for label, settings in methods.items()
        ]
    if not found:
        raise InputError("no instances; give path=FILE_OR_FOLDER, or an experiment")
    return found


def _mappings(key: str, labelled: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """An override removes an entry by setting it to null."""
    for label, entry in labelled.items():
        if isinstance(entry, dict):
            yield label, entry
        elif entry is not None:
            raise InputError(
                f"{key}.{label} must be a mapping such as {{key: value}}, not {entry!r}"
            )


def _methods(config: BenchConfig, more: dict[str, Any]) -> dict[str, dict[str, Any]]:
    methods = {}
    listed: dict[str, Any] = more | {name: {} for name in config.solvers} | config.methods
    for label, own in _mappings("methods", listed):
        methods[label] = {"solver": label} | config.options | own
        solver = methods[label]["solver"]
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
        for file in instances.files_in(Path(each.path))[: each.first]:
            name = label if file == Path(each.path) else f"{label}/{file.name}"
            yield name, instances.read(each, file), each.target

"""What a run trains on: one instance, a folder of files, a generated family, or a user's own."""

import hashlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qubo_rl import formats
from qubo_rl.cluster.together import task_of
from qubo_rl.errors import InputError
from qubo_rl.formats import folders
from qubo_rl.formats.folders import Named
from qubo_rl.generators.families import Shape, generate
from qubo_rl.interop.inputs import as_problem
from qubo_rl.learning.ppo.config import ProblemConfig, ValidationConfig
from qubo_rl.learning.ppo.practice import Instances
from qubo_rl.problems import Problem, Qap, Tsp

# No rank has these numbers, so training never draws the instances of a validation or a test.
_HELD_OUT, _TESTED = 2**31, 2**31 + 1
_FEWEST_TRAINED_ON = 2


class Loaded(NamedTuple):
    source: Instances
    only: Problem | None  # where there is just one
    held_out: list[Problem]
    words: str  # the same only for the same problems, wherever their files are


def load(config: ProblemConfig, held: int = 0, given: Any = None) -> Loaded:
    if given is not None and (config.path is not None or config.seed is not None):
        raise InputError("problems takes the place of problem.path and problem.seed")
    is_family = given is None and config.path is None
    if is_family:
        given = _family(config)
    if callable(given):
        source = _checked(given)
        others = [source(np.random.default_rng([index, _HELD_OUT])) for index in range(held)]
        if is_family:
            words = _overrides(config)
        else:
            words = f"a function that gives a {source(np.random.default_rng(0)).kind}"
        if config.seed is None:
            return Loaded(source, None, others, words)
        problems = [_useful(generated(config, config.family, config.size, config.seed))]
    else:
        problems = [_useful(each) for _, each in _listed(config.path or given, config)]
        if held >= len(problems):
            raise InputError(f"validation.instances must be below the {len(problems)} given")
        marks = hashlib.sha256(repr(sorted(map(task_of, problems))).encode()).hexdigest()
        words = f"{len(problems)} given problem(s) with the hash {marks[:12]}"
        problems, others = problems[: len(problems) - held], problems[len(problems) - held :]
    only = problems[0] if len(problems) == 1 else None
    return Loaded(lambda rng: problems[rng.integers(len(problems))], only, others, words)


def validation_set(config: ProblemConfig, path: str | None) -> list[Problem]:
    """Its files are read as those of training are."""
    return [] if path is None else [_useful(each) for _, each in _listed(path, config)]


def _overrides(config: ProblemConfig) -> str:
    usual = vars(ProblemConfig()) | {"family": None, "size": None}
    return " ".join(
        f"problem.{key}={own}" for key, own in vars(config).items() if own != usual[key]
    )


def split(
    config: ProblemConfig, given: Any, wanted: ValidationConfig, held: tuple[int, int], drawn: int
) -> tuple[Instances, list[Problem], list[Problem]]:
    """A source, its instances or so many `drawn` from it, and others that it never gives.

    Those are as `wanted`, or else a third of the given ones, within `held`.
    """
    apart = validation_set(config, wanted.path)
    asked = len(apart) or wanted.instances
    if 0 < asked < held[0]:
        raise InputError(f"a verdict needs at least {held[0]} instances for validation")
    count = 0 if apart else asked or held[1]
    if config.seed is not None:
        raise InputError("problem.seed names one instance, and this needs a family of them")
    if not callable(given) and (given is not None) != (config.path is not None):
        given = [each for _, each in _listed(config.path or given, config)]
        config, count = ProblemConfig(), count if asked else int(np.clip(len(given) // 3, *held))
        if len(given) < count + _FEWEST_TRAINED_ON:
            raise InputError(
                f"{len(given)} instance(s) are too few: the verdict needs {count} that are held "
                f"out, and training at least {_FEWEST_TRAINED_ON} more"
            )
        given = [given[at] for at in np.random.default_rng(0).permutation(len(given))]
    source, _, others, _ = load(config, count, given)
    if isinstance(given, list):
        return source, given[: len(given) - count], apart or others
    return source, [source(np.random.default_rng(at)) for at in range(drawn)], apart or others


def listed(config: ProblemConfig, given: Any, held: int, drawn: int) -> list[Problem]:
    """Those that `load` trains on, or so many drawn from its source."""
    if callable(given) or (given is None and config.path is None):
        source = load(config, 0, given).source
        return list(dict.fromkeys(source(np.random.default_rng(at)) for at in range(drawn)))
    problems = [each for _, each in _listed(config.path or given, config)]
    return problems[: len(problems) - held]


def to_test_on(given: Any, count: int) -> Named:
    if callable(given):
        given = [_checked(given)(np.random.default_rng([index, _TESTED])) for index in range(count)]
    return _listed(given, ProblemConfig())


def _listed(given: Any, config: ProblemConfig) -> Named:
    return folders.listed(given, partial(read, config))


def _useful(problem: Problem) -> Problem:
    if problem.num_variables == 0:
        raise InputError("a problem with no variables leaves nothing to learn")
    return problem


def _checked(function: Callable[[np.random.Generator], Any]) -> Instances:
    return lambda rng: _useful(as_problem(function(rng)))


def _family(config: ProblemConfig) -> Instances:
    families = config.family.split("+")
    if config.format or config.maximize or config.instance or config.problem:
        raise InputError(
            "problem.format, maximize, instance and problem apply to problem.path only"
        )
    if (config.max_size or config.size) < config.size:
        raise InputError(f"problem.max_size must be at least problem.size, {config.size}")
    if config.seed is not None and len(families) > 1:
        raise InputError("problem.seed names one instance, so it needs one family")
    for family in families:  # so that a wrong one is refused before the run, and not during it
        generated(config, family, config.size, 0)

    def fresh(rng: np.random.Generator) -> Problem:
        size = rng.integers(config.size, config.max_size or config.size, endpoint=True)
        seed = int(rng.integers(2**63))
        return generated(config, families[seed % len(families)], int(size), seed)

    return fresh


def read(config: ProblemConfig, path: Path) -> Problem:
    choices = {
        name: getattr(config, name) for name in ("maximize", "penalty", "instance", "problem")
    }
    return formats.read(path, config.format, **choices)


def generated(config: ProblemConfig, family: str, size: int, seed: int) -> Problem:
    problem = generate(family, size, seed, **config.subset(Shape))
    if config.penalty is None:
        return problem
    if isinstance(problem, Tsp):
        return Tsp(problem.distances, config.penalty, problem.coordinates)
    if isinstance(problem, Qap):
        return Qap(problem.flows, problem.distances, config.penalty)
    raise InputError(f"a penalty applies to TSP and QAP, not to {family}")

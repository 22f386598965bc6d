"""What a run trains on: one instance, a folder of files, or a generated family."""

from pathlib import Path

import numpy as np

from qubo_rl import formats
from qubo_rl.errors import InputError
from qubo_rl.formats.streams import plain_suffix
from qubo_rl.problems import Problem, Qap, Tsp, generate
from qubo_rl.problems.generators import Shape
from qubo_rl.training.config import ProblemConfig
from qubo_rl.training.practice import Instances

# Notes and solutions that sit beside the instances in a benchmark's folder.
_NOT_INSTANCES = (".md", ".json", ".tour", ".sln", ".sol", ".ckpt")
_HELD_OUT = 2**31  # no rank has this number, so no training stream is a validation stream


def load(config: ProblemConfig, held: int = 0) -> tuple[Instances, Problem | None, list[Problem]]:
    """The source of instances; the instance, where there is only one; and `held` others."""
    families = config.family.split("+")
    if config.path is not None:
        problems = [read(config, path) for path in files_in(Path(config.path))]
    else:
        if config.format or config.maximize or config.instance:
            raise InputError("problem.format, maximize and instance apply to problem.path only")
        if (config.max_size or config.size) < config.size:
            raise InputError(f"problem.max_size must be at least problem.size, {config.size}")
        if config.seed is not None and len(families) > 1:
            raise InputError("problem.seed names one instance, so it needs one family")
        problems = [generated(config, each, config.size, config.seed or 0) for each in families]
    if any(problem.num_variables == 0 for problem in problems):
        raise InputError("a problem with no variables leaves nothing to learn")

    def fresh(rng: np.random.Generator) -> Problem:
        size = rng.integers(config.size, config.max_size or config.size, endpoint=True)
        seed = int(rng.integers(2**63))
        return generated(config, families[seed % len(families)], int(size), seed)

    if config.path is None:
        others = [fresh(np.random.default_rng([index, _HELD_OUT])) for index in range(held)]
        if config.seed is None:
            return fresh, None, others
    elif held < len(problems):
        problems, others = problems[: len(problems) - held], problems[len(problems) - held :]
    else:
        raise InputError(f"validation.instances must be below the {len(problems)} in problem.path")
    only = problems[0] if len(problems) == 1 else None
    return lambda rng: problems[rng.integers(len(problems))], only, others


def read(config: ProblemConfig, path: Path) -> Problem:
    choices = {name: getattr(config, name) for name in ("maximize", "penalty", "instance")}
    return formats.read(path, config.format, **choices)


def files_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = sorted(
        file
        for file in path.iterdir()
        if file.is_file()
        and not file.name.upper().startswith((".", "README", "LICENSE"))
        and plain_suffix(file) not in _NOT_INSTANCES
    )
    if not found:
        raise InputError(f"{path}: the folder holds no problem files")
    return found


def generated(config: ProblemConfig, family: str, size: int, seed: int) -> Problem:
    problem = generate(family, size, seed, **config.subset(Shape))
    if config.penalty is None:
        return problem
    if isinstance(problem, Tsp):
        return Tsp(problem.distances, config.penalty, problem.coordinates)
    if isinstance(problem, Qap):
        return Qap(problem.flows, problem.distances, config.penalty)
    raise InputError(f"a penalty applies to TSP and QAP, not to {family}")

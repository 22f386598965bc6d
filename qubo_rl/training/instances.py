"""What a run trains on: one instance, a folder of files, or a generated family."""

from pathlib import Path

import numpy as np

from qubo_rl import formats
from qubo_rl.errors import InputError
from qubo_rl.problems import Problem, Qap, Tsp, generate
from qubo_rl.training.config import ProblemConfig
from qubo_rl.training.search import Instances

# Notes and solutions that sit beside the instances in a benchmark's folder.
_NOT_INSTANCES = (".md", ".json", ".tour", ".sln", ".ckpt")


def load(config: ProblemConfig) -> tuple[Instances, Problem | None]:
    """The source of instances, and the instance itself where there is only one."""
    if config.path is not None:
        problems = [
            formats.read(path, config.format, maximize=config.maximize, penalty=config.penalty)
            for path in _files(Path(config.path))
        ]
    else:
        if config.format or config.maximize:
            raise InputError("problem.format and problem.maximize apply to problem.path only")
        if (config.max_size or config.size) < config.size:
            raise InputError(f"problem.max_size must be at least problem.size, {config.size}")
        problems = [_generate(config, config.size, config.seed or 0)]
    if any(problem.num_variables == 0 for problem in problems):
        raise InputError("a problem with no variables leaves nothing to learn")

    def fresh(rng: np.random.Generator) -> Problem:
        size = rng.integers(config.size, config.max_size or config.size, endpoint=True)
        return _generate(config, int(size), int(rng.integers(2**63)))

    if config.path is None and config.seed is None:
        return fresh, None
    only = problems[0] if len(problems) == 1 else None
    return lambda rng: problems[rng.integers(len(problems))], only


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    found = sorted(
        file
        for file in path.iterdir()
        if file.is_file()
        and not file.name.upper().startswith((".", "README", "LICENSE"))
        and formats.plain_suffix(file) not in _NOT_INSTANCES
    )
    if not found:
        raise InputError(f"{path}: the folder holds no problem files")
    return found


def _generate(config: ProblemConfig, size: int, seed: int) -> Problem:
    problem = generate(config.family, size, seed, config.density)
    if config.penalty is None:
        return problem
    if isinstance(problem, Tsp):
        return Tsp(problem.distances, config.penalty, problem.coordinates)
    if isinstance(problem, Qap):
        return Qap(problem.flows, problem.distances, config.penalty)
    raise InputError(f"a penalty applies to TSP and QAP, not to {config.family}")

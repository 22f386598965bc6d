"""Many problems: a folder of files, a list, or a function that makes them."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from qubo_rl import formats
from qubo_rl.errors import InputError
from qubo_rl.formats.streams import plain_suffix
from qubo_rl.interop.inputs import as_problem
from qubo_rl.problems import Problem

Named = list[tuple[str, Problem]]
# Notes and solutions that sit beside the instances in a benchmark's folder.
_NOT_INSTANCES = (".md", ".json", ".tour", ".sln", ".sol", ".solu", ".ckpt")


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


def listed(given: Any, read: Callable[[Path], Problem] = formats.read) -> Named:
    """A problem, a file or a folder, or a sequence of those. Their names are distinct."""
    if isinstance(given, Iterator):
        given = list(given)
    several = isinstance(given, list | tuple) and not (given and _is_row(given[0]))
    named: Named = []
    for each in given if several else [given]:
        if isinstance(each, str | os.PathLike):
            named += [(file.name, read(file)) for file in files_in(Path(each))]
        else:
            named.append(("", as_problem(each)))
    if not named:
        raise InputError("problems is empty")
    if len({name for name, _ in named}) == len(named) and all(name for name, _ in named):
        return named
    return [(f"{name or each.kind} {at}", each) for at, (name, each) in enumerate(named, start=1)]


def _is_row(value: Any) -> bool:
    """Of a matrix, which is one problem."""
    is_sequence = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    return is_sequence and all(np.ndim(each) == 0 for each in value[:1])

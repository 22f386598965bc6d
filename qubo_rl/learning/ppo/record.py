"""A config as a file. That of a training run is one that Hydra can run again."""

import dataclasses
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import yaml

from qubo_rl.errors import InputError
from qubo_rl.learning.ppo.config import TrainConfig
from qubo_rl.system.options import Options

FILE = "config.yaml"
FROM_PYTHON = "<an object from Python>"


def content_of(value: Any, text: Callable[[str], str] = str) -> Any:
    """Plain data. A class or a function is named where it can be imported."""
    if isinstance(value, Options):
        value = {each.name: getattr(value, each.name) for each in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {str(key): content_of(each, text) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [content_of(each, text) for each in value]
    if isinstance(value, str | os.PathLike):
        return text(os.fspath(value))
    if value is None or isinstance(value, bool | int | float):
        return value
    name = f"{getattr(value, '__module__', '')}.{getattr(value, '__qualname__', '<')}"
    return FROM_PYTHON if "<" in name or name.startswith("__main__.") else name


def yaml_of(content: Any) -> str:
    return str(yaml.safe_dump(content_of(content), sort_keys=False, allow_unicode=True))


def repeatable(config: TrainConfig, solver: str, problems: Any = None) -> str:
    """A repeat starts from the beginning, in a new folder. `problems` were given from Python."""
    content = content_of(config, _escaped)
    if problems is not None:
        content["problem"]["path"] = FROM_PYTHON
    content["loggers"] = [each for each in content["loggers"] if each != FROM_PYTHON]
    content |= {"output_dir": TrainConfig.output_dir, "resume": None}
    head = {"defaults": ["train", {"override solver": solver}, "_self_"]}
    return yaml_of(head | {"hydra": {"searchpath": ["pkg://qubo_rl.conf"]}} | content)


def _escaped(text: str) -> str:
    """Hydra would evaluate ${...}."""
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def require_whole(values: dict[str, Any]) -> None:
    """Without those objects, a repeat would be another run."""
    lacking = [key for key, each in _leaves(values, "") if each == FROM_PYTHON]
    if lacking:
        raise InputError(f"that run was given {lacking[0]} from Python; set it by an override")


def _leaves(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _leaves(each, f"{key}.{name}".lstrip("."))
    elif isinstance(value, list):
        for each in value:
            yield from _leaves(each, key)
    else:
        yield key, value

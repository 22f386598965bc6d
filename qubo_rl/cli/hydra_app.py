"""Running a command whose config Hydra composes, with bad input as one line."""

import dataclasses
import os
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import hydra
from hydra.core.config_store import ConfigStore
from hydra.core.hydra_config import HydraConfig
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from qubo_rl.errors import InputError
from qubo_rl.learning.ppo.config import TrainerConfig
from qubo_rl.learning.ppo.keywords import built, parts_of
from qubo_rl.learning.ppo.record import require_whole
from qubo_rl.system.options import unknown

# Checked here because Hydra answers an unknown flag with a page of usage.
_PATH_FLAGS = "--config-path", "-cp"
_CONFIG_FLAGS = ("--config-dir", "-cd", "--config-name", "-cn", *_PATH_FLAGS)
_FLAGS = (
    *("--multirun", "-m", "--run", "-r", "--cfg", "-c", "--resolve", "--package", "-p"),
    *("--help", "-h", "--hydra-help", "--info", "-i", *_CONFIG_FLAGS),
)


class _Refused(BaseException):
    """Carries bad input past Hydra, which would add lines of its own and go on with a sweep."""


def run(command: str, schema: type, work: Callable[[Any, Path], Any], arguments: list[str]) -> int:
    """`work` takes the config and the output folder. A sweeper gets what it returns."""
    for argument in arguments:
        if argument.startswith("-") and argument.partition("=")[0] not in _FLAGS:
            raise unknown("flag", argument, _FLAGS)
    ConfigStore.instance().store(name=f"{command}_schema", node=schema)
    program, original, arguments = sys.argv[0], sys.argv, list(_anchored(arguments))

    def job(composed: DictConfig) -> Any:
        # Lightning starts the other ranks from sys.argv. They must run this job, not the sweep.
        overrides = HydraConfig.get().overrides.task
        sys.argv = [program, command, *_config_flags(arguments), *overrides]
        try:
            if OmegaConf.get_type(composed) is not schema:
                raise InputError(f"the config must have `{command}` in its defaults list")
            _require_known(composed)
            values, kinds = parts_of(composed)
            require_whole(values)
            return work(built(schema, values, kinds), Path(HydraConfig.get().runtime.output_dir))
        except (InputError, OmegaConfBaseException) as error:
            raise _Refused(_first_lines(error)) from None

    os.environ["HYDRA_FULL_ERROR"] = "1"  # raise, instead of printing a page and exiting with 1
    sys.argv = [program, *arguments]
    try:
        hydra.main("pkg://qubo_rl.conf", command, version_base="1.3")(job)()
    except (_Refused, HydraException, OmegaConfBaseException) as error:
        raise InputError(_first_lines(error)) from None
    except (FileExistsError, NotADirectoryError, PermissionError) as error:
        named = error.filename and f"{error.filename}: cannot write: {error.strerror}"
        raise InputError(named or str(error)) from None  # W&B raises one with its own words
    finally:
        sys.argv = original
    return 0


def _require_known(config: DictConfig, prefix: str = "") -> None:
    """With a +, Hydra adds any key, though the schema has no place for it."""
    schema = OmegaConf.get_type(config)
    if schema is TrainerConfig or not dataclasses.is_dataclass(schema):  # it takes Lightning's too
        return
    known = [each.name for each in dataclasses.fields(schema)]
    for key, value in config.items_ex(resolve=False):
        if key not in known:
            raise unknown("key", f"{prefix}{key!s}", [prefix + each for each in known])
        if isinstance(value, DictConfig):
            _require_known(value, f"{prefix}{key!s}.")


def _anchored(arguments: list[str]) -> Iterator[str]:
    """Hydra would look for a relative --config-path inside our package."""
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        flag, _, value = argument.partition("=")
        if previous in _PATH_FLAGS and Path(argument).is_dir():
            yield str(Path(argument).resolve())
        elif flag in _PATH_FLAGS and value and Path(value).is_dir():
            yield f"{flag}={Path(value).resolve()}"
        else:
            yield argument


def _config_flags(arguments: list[str]) -> list[str]:
    pairs = zip(["", *arguments], arguments, strict=False)
    return [
        argument
        for previous, argument in pairs
        if previous in _CONFIG_FLAGS or argument.partition("=")[0] in _CONFIG_FLAGS
    ]


def _first_lines(error: BaseException) -> str:
    """Hydra's message and its cause, without their search paths and advice."""
    noise = r"\n\s*(Config search path|To append|See http|full_key|reference_type|object_type)"
    parts = [re.split(noise, str(each))[0] for each in (error, error.__cause__) if each is not None]
    return ": ".join(" ".join(part.split()).rstrip(".") for part in parts)

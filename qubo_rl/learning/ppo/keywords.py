"""A config from Python's keywords, with the groups and the defaults that the command has."""

import dataclasses
import os
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

from hydra import compose, initialize_config_module
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from qubo_rl.errors import InputError
from qubo_rl.system.options import Options, plain, unknown

Config = TypeVar("Config", bound=Options)
_GROUPS = "experiment", "solver", "problem", "trainer", "logger"


def config_of(command: str, schema: type[Config], keywords: Mapping[str, Any]) -> Config:
    """A group takes a choice's name or a dict. A key may be dotted, or one of the solver's own."""
    keywords = plain(dict(keywords))
    choices = {key: each for key in _GROUPS if isinstance(each := keywords.get(key), str)}
    values, kinds = _composed(command, schema, choices)
    for key, value in keywords.items():
        if key in choices:
            continue
        group, _, name = key.partition(".")
        if key not in values and not name and key in values.get("solver", ()):
            group, name = "solver", key
        if isinstance(values.get(group), dict) and (name or isinstance(value, Mapping)):
            own = {name: value} if name else value
            values[group] |= {key: _as_text(each) for key, each in own.items()}
        else:
            values[key] = _as_text(value)
    strangers = values.keys() - {field.name for field in dataclasses.fields(schema)}
    if strangers:
        known = [*(field.name for field in dataclasses.fields(schema)), *values.get("solver", ())]
        raise unknown("key", min(strangers), known)
    return built(schema, values, kinds)


def _as_text(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def built(schema: type[Config], values: dict[str, Any], kinds: dict[str, Any]) -> Config:
    """`kinds` has the class of each group."""
    for key, kind in kinds.items():
        if not isinstance(values[key], Mapping):
            raise InputError(f"{key} must be a dict of its keys, not {values[key]!r}")
        values[key] = kind.create(values[key])
    return schema(**values)


def parts_of(config: DictConfig) -> tuple[dict[str, Any], dict[str, Any]]:
    """The last two arguments of `built`."""
    values = typing.cast(dict[str, Any], OmegaConf.to_container(config, resolve=True))
    kinds: dict[str, Any] = {key: OmegaConf.get_type(config, key) for key in values}
    return values, {key: kind for key, kind in kinds.items() if dataclasses.is_dataclass(kind)}


def _composed(
    command: str, schema: type, choices: Mapping[str, str]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values, and the class of each group. Only the choices pass through Hydra's grammar."""
    ConfigStore.instance().store(name=f"{command}_schema", node=schema)
    hydra = GlobalHydra.instance()
    callers, hydra.hydra = hydra.hydra, None  # the caller may be a Hydra application itself
    try:
        with initialize_config_module("qubo_rl.conf", version_base="1.3"):
            return parts_of(compose(command, [f"{key}={name}" for key, name in choices.items()]))
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(" ".join(str(error).split("Config search path")[0].split())) from None
    finally:
        GlobalHydra.instance().hydra = callers

"""What a user plugs in: wrappers, a function as a policy, and objects that a config names."""

import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.base import Episodes
from qubo_rl.learning.episodes.play import Policy
from qubo_rl.problems import Array, arrays

Wrappers = Sequence[Callable[[Any], Any]]


def wrapped(env: Episodes, wrappers: Wrappers) -> Any:
    if not wrappers:
        return env
    from qubo_rl.envs.wrapped import Wrapped  # only now, as Gymnasium is slow to import

    return Wrapped(env, wrappers)


class UserPolicy(Policy):
    """Any callable. It may have `prepare` and `reset`, and what it returns is checked."""

    def __init__(self, function: Any, wrappers: Wrappers) -> None:
        self._function, self._wrappers = function, wrappers

    def prepare(self, env: Episodes) -> None:
        self.env = wrapped(env, self._wrappers)
        if hasattr(self._function, "prepare"):
            self._function.prepare(env)

    def reset(self, which: Array) -> None:
        if hasattr(self._function, "reset"):
            self._function.reset(which.copy())

    def __call__(self, observations: Any) -> Array:
        env, given = self.env, self._function(observations)
        shape = env.num_envs, env.action_size
        try:
            actions = np.asarray(arrays.from_tensor(given))
        except ValueError:  # ragged, as a pair of actions and a state is
            actions = np.array(None)
        if actions.dtype.kind not in "biuf" or actions.shape != shape:
            found = actions.shape if actions.dtype.kind in "biuf" else type(given).__name__
            raise InputError(f"the policy must return an array of shape {shape}, not {found}")
        if actions.dtype == bool:
            return actions
        if np.isnan(actions).any():
            raise InputError("the policy returned NaN")
        valid = env.actions.holds(actions)
        if not valid.all():
            wrong = actions[~valid][0]
            raise InputError(f"the policy returned {wrong}; an action is {env.actions.words}")
        return actions


def as_network(given: Any, seed: int = 0) -> Any:
    """A torch module as it is. One that a config names is built, with this seed for its weights."""
    import torch

    if isinstance(given, str | Mapping):
        with torch.random.fork_rng([]):
            torch.manual_seed(seed % 2**63)
            given = named(given)()
    if not isinstance(given, torch.nn.Module):
        raise InputError(f"network must be an instance of a torch module, not {given!r}")
    return given


def as_wrappers(given: Any) -> Wrappers:
    if isinstance(given, list | tuple):
        found = [named(each) if isinstance(each, str | Mapping) else each for each in given]
        if all(map(callable, found)):
            return found
    raise InputError(f"wrappers must be a list of vector wrappers' classes, not {given!r}")


def as_objects(given: Any, kind: type, key: str) -> list[Any]:
    """Instances as they are. Those that a config names are built."""
    found = [named(each)() if isinstance(each, str | Mapping) else each for each in given]
    for each in found:
        if not isinstance(each, kind):
            raise InputError(
                f"{key} must be instances of Lightning's {kind.__name__}, not {each!r}"
            )
    return found


def named(spec: str | Mapping[str, Any]) -> Callable[..., Any]:
    """A dotted name, or Hydra's `_target_` with its arguments. The working folder is searched."""
    from hydra.errors import InstantiationException
    from hydra.utils import instantiate

    config = {"_target_": spec} if isinstance(spec, str) else dict(spec)
    if not config.get("_target_"):
        raise InputError(f"{spec!r} needs a _target_: the dotted name of a class")
    here = str(Path.cwd())
    if here not in sys.path:
        sys.path.append(here)
    try:
        made: partial[Any] = instantiate(config, _partial_=True, _convert_="all")
    except InstantiationException as error:
        cause = error.__cause__ and (error.__cause__.__cause__ or error.__cause__)
        raise InputError(f"cannot load {config['_target_']}: {cause or error}") from error
    return made

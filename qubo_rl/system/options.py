"""Option dataclasses that check themselves, whether set by keyword, by `--set` or by Hydra."""

import contextlib
import copy
import dataclasses
import difflib
import functools
import math
import numbers
import types
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np

from qubo_rl.errors import InputError

_KINDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


def option(
    default: Any,
    doc: str,
    *,
    low: float | None = None,
    above: float | None = None,
    high: float | None = None,
    choices: Sequence[str] | None = None,
) -> Any:
    """A dataclass field with its help text and its allowed values."""
    limits = {"doc": doc, "low": low, "above": above, "high": high, "choices": choices}
    if isinstance(default, list):
        return dataclasses.field(default_factory=lambda: copy.copy(default), metadata=limits)
    return dataclasses.field(default=default, metadata=limits)


def redefault(base: type["Options"], name: str, default: Any) -> Any:
    """An inherited field with another default."""
    return dataclasses.field(default=default, metadata=base.__dataclass_fields__[name].metadata)


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a misspelt name, with the nearest right one."""
    names = list(known)
    near = difflib.get_close_matches(str(name), names, n=1)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"
    return InputError(f"unknown {what} {name!r}; {hint}")


@dataclasses.dataclass
class Options:
    """Converts each field to its declared type, text included, and checks its limits."""

    def __post_init__(self) -> None:
        hints = _hints(type(self))
        for field in dataclasses.fields(self):
            value = _convert(field.name, getattr(self, field.name), hints[field.name])
            for item in value if isinstance(value, list) else [value]:
                if item is not None:
                    _check(field.name, item, field.metadata)
            setattr(self, field.name, value)

    @classmethod
    def require_known(cls, names: Iterable[str]) -> None:
        known = [field.name for field in dataclasses.fields(cls)]
        for name in names:
            if name not in known:
                raise unknown("option", name, known)

    @classmethod
    def create(cls, values: Mapping[str, Any]) -> Self:
        cls.require_known(values)
        return cls(**values)

    def subset(self, base: type["Options"]) -> dict[str, Any]:
        """The values of the fields that `base` declares."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(base)}


_hints: Callable[[type], dict[str, Any]] = functools.cache(typing.get_type_hints)


def plain(value: Any) -> Any:
    """NumPy's scalars and arrays as Python's own, inside lists and dicts too."""
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if type(value) is dict:
        return {key: plain(each) for key, each in value.items()}
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def _convert(name: str, value: Any, kind: Any) -> Any:
    origin, value = typing.get_origin(kind), plain(value)
    if kind is Any or origin is dict or (origin is None and issubclass(kind, Options)):
        return value  # a nested group has checked itself, and the rest is for its user to check
    if origin in (types.UnionType, typing.Union):
        if value is None or (isinstance(value, str) and value.lower() in ("none", "null")):
            return None
        return _convert(name, value, typing.get_args(kind)[0])
    if origin is list:
        if isinstance(value, str):
            value = [part.strip() for part in value.strip("[]").split(",") if part.strip()]
        if not isinstance(value, Sequence):
            raise InputError(f"{name} must be a list, not {value!r}")
        return [_convert(name, item, typing.get_args(kind)[0]) for item in value]
    return _convert_scalar(name, value, kind)


def _convert_scalar(name: str, value: Any, kind: type) -> Any:
    parsed = _parse(value) if isinstance(value, str) and kind is not str else value
    if kind in (bool, str):
        if isinstance(parsed, kind):
            return parsed
    elif isinstance(parsed, numbers.Real) and not isinstance(parsed, bool):
        with contextlib.suppress(OverflowError):
            if math.isfinite(parsed) and (kind is float or parsed == math.floor(parsed)):
                return kind(parsed)
    raise InputError(f"{name} must be {_KINDS[kind]}, not {value!r}")


def _parse(text: str) -> object:
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def _check(name: str, value: Any, limits: Mapping[str, Any]) -> None:
    if limits.get("choices") and value not in limits["choices"]:
        raise unknown(name, value, limits["choices"])
    if limits.get("low") is not None and value < limits["low"]:
        raise InputError(f"{name} must be at least {limits['low']}, not {value}")
    if limits.get("above") is not None and value <= limits["above"]:
        raise InputError(f"{name} must be above {limits['above']}, not {value}")
    if limits.get("high") is not None and value > limits["high"]:
        raise InputError(f"{name} must be at most {limits['high']}, not {value}")

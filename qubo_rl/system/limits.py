"""How much memory a problem may take, and how far compressed or piped input may expand."""

import contextlib
import functools
import math
import os
import sys
from collections.abc import Iterator

from qubo_rl.errors import InputError
from qubo_rl.system import cgroups

MEMORY, INPUT = "QUBO_RL_MEMORY_GB", "QUBO_RL_INPUT_GB"
_USUAL_INPUT = 1e9
_BYTES_PER_ENTRY = 64  # at the peak of building a sparse matrix
_BYTES_PER_BIT, _BYTES_PER_REPLICA = 8, 200


def _given(name: str) -> float | None:
    text = os.environ.get(name)
    if not text:
        return None
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text) * 1e9
    raise InputError(f"{name} must be a number of gigabytes above 0, not {text!r}")


@functools.cache
def _system_limit() -> tuple[float, str]:
    found = [(math.inf, "unknown")]
    if sys.platform != "win32":
        import resource

        found.append((os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine's"))
        for flag, kind in (("-v", resource.RLIMIT_AS), ("-d", resource.RLIMIT_DATA)):
            soft = resource.getrlimit(kind)[0]
            if soft != resource.RLIM_INFINITY:
                found.append((soft, f"ulimit {flag}"))
    for folder in cgroups.folders("memory"):
        for name in "memory.max", "memory.limit_in_bytes":
            with contextlib.suppress(OSError, ValueError):  # no limit is "max"
                found.append((int((folder / name).read_text()), "the container's"))
    return min(found)


def _memory() -> tuple[float, str]:
    """In bytes, and in words."""
    given = _given(MEMORY)
    size, origin = _system_limit() if given is None else (given, MEMORY)
    advice = "" if given else f"; {MEMORY} overrides it"
    return size, f"the memory limit is {size / 1e9:.3g} GB ({origin}{advice})"


def require_bytes(needed: float, what: str) -> None:
    size, words = _memory()
    if needed > size:
        raise InputError(f"{what} needs about {min(needed, 1e300) / 1e9:,.1f} GB, and {words}")


def require_entries(entries: int, what: str) -> None:
    """Refuse a sparse matrix, or the like, that cannot be built."""
    require_bytes(entries * _BYTES_PER_ENTRY, what)


def require_replicas(replicas: int, size: int) -> None:
    needed = replicas * (_BYTES_PER_BIT * size + _BYTES_PER_REPLICA)
    require_bytes(needed, f"a search with {replicas:,} replicas of {size:,} variables")


def require_input(size: int) -> None:
    """For bytes whose number is not known until they are all read."""
    most = _given(INPUT) or min(_USUAL_INPUT, _memory()[0] / 4)
    if size > most:
        raise InputError(
            f"it expands beyond the input limit of {most / 1e9:.3g} GB; {INPUT} raises that"
        )


def out_of_memory() -> InputError:
    """In place of a MemoryError that no estimate foresaw."""
    return InputError(f"the problem does not fit: {_memory()[1]}")


@contextlib.contextmanager
def on_device(option: str) -> Iterator[None]:
    """A GPU's running out of memory becomes an error that names the option to lower."""
    try:
        yield
    except RuntimeError as error:
        if not isinstance(error, getattr(sys.modules.get("torch"), "OutOfMemoryError", ())):
            raise
        cause = ". ".join(str(error).split(". ")[:2])
        raise InputError(f"the GPU is out of memory; lower the option {option} ({cause})") from None

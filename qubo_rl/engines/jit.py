"""Compilation of kernels, with a cache that cannot go stale."""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
import platformdirs
from numba.core import codegen, event
from numba.core.runtime import rtsys

from qubo_rl.errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])

_FLAGS = {"nogil": True, "no_cfunc_wrapper": True, "error_model": "numpy"}


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder named for the source of every file that holds compiled code.

    Numba's own check misses a change to a callee in another file.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if re.search(rb"\n(@(kernel|inline|intrinsic)\n|from llvmlite )", source):
            digest.update(source)
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("qubo-rl")
    folder = Path(root) / f"kernels-{digest.hexdigest()[:16]}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _constants(function: Any, seen: set[Any]) -> Iterator[bytes]:
    """The global numbers that compiling freezes into this function and into those that it calls."""
    seen.add(function)
    codes, names = [function.__code__], set()
    for code in codes:
        codes += [each for each in code.co_consts if isinstance(each, CodeType)]
        names.update(code.co_names)
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in sorted(names & scope.keys())):
            value = getattr(value, "py_func", None) or getattr(value, "_defn", value)
            if isinstance(value, np.ndarray):
                yield value.tobytes()
            elif isinstance(value, int | float | tuple | np.number):
                yield repr(value).encode()
            elif isinstance(value, ModuleType) and _is_ours(value.__name__, function):
                scopes += [] if any(vars(value) is each for each in scopes) else [vars(value)]
            elif isinstance(value, FunctionType) and value not in seen:
                yield from _constants(value, seen) if _is_ours(value.__module__, function) else ()


def _is_ours(module: str, function: Any) -> bool:
    return module.partition(".")[0] in ("qubo_rl", function.__module__.partition(".")[0])


def _key_on_constants(cache: Any, function: Any) -> None:
    """A constant may come from a file that holds no compiled code, and so names no folder."""
    key = cache._index_key
    cache._index_key = lambda *arguments: (
        key(*arguments),
        hashlib.sha256(b" ".join(_constants(function, set()))).hexdigest(),
    )


def _guard(cache: Any) -> None:
    """A damaged cache is a miss, and a full disk only leaves a kernel uncached.

    Before it loads a kernel, Numba would also import its whole compiler, which takes half a second.
    Cached code needs only the runtime, and a miss imports the compiler anyway.
    """
    save = cache.save_overload

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        try:
            return cache._load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise nearly any kind
            index = Path(cache._cache_file._index_path)
            for path in index.parent.glob(f"{index.stem}.*nb[ci]"):
                with contextlib.suppress(OSError):
                    path.unlink()
            return None

    def save_if_possible(signature: Any, code: Any) -> None:
        with contextlib.suppress(OSError, EOFError, pickle.UnpicklingError):
            save(signature, code)

    cache.save_overload = save_if_possible
    if hasattr(cache, "_load_overload"):
        cache.load_overload = load


@contextlib.contextmanager
def on_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Call `tell` once, when a kernel is first found missing from the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        told = False

        def on_start(self, _: object) -> None:
            if not self.told:
                self.told = True
                tell()

        def on_end(self, _: object) -> None: ...

    with event.install_listener("numba:compile", Listener()):
        yield


@functools.cache
def has_feature(name: str) -> bool:
    """Whether kernels are compiled for a CPU with this feature, as LLVM names it."""
    config: Any = numba.config
    features = (
        codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
    )
    return f"+{name}" in features.split(",")


def cpu_name() -> str:
    """That for which kernels are compiled, as LLVM names it."""
    config: Any = numba.config
    return str(config.CPU_NAME or codegen.ll.get_host_cpu_name())


def kernel(function: Function) -> Function:
    """Compile an entry point. It releases the GIL, and writes its outputs in place."""
    config: Any = numba.config
    if config.DISABLE_JIT:
        raise InputError("the kernels run only when compiled, so NUMBA_DISABLE_JIT must be unset")
    compiled: Any = numba.njit(**_FLAGS)(function)
    folder = cache_folder()
    if folder is not None:
        previous, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            compiled.enable_caching()
        finally:
            config.CACHE_DIR = previous
        _key_on_constants(compiled._cache, function)
        _guard(compiled._cache)
    result: Function = compiled
    return result


def inline(function: Function) -> Function:
    """Compile a part of a kernel. It allocates nothing, so it skips reference counting.

    Only compiled code can call it: a wrapper for Python would take as long again to compile.
    """
    flags = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True}
    compiled: Function = numba.njit(**flags, **_FLAGS)(function)
    return compiled

"""Our end of the pipes to HiGHS. It may not look at a clock or a signal for seconds at a time."""

import contextlib
import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from qubo_rl.problems import Array
from qubo_rl.solvers.auto.highs.scaling import Scaled

Message = tuple[str, Any]


class Process:
    """Messages are those of worker.py, and ("gone", cause) once it has ended."""

    def __init__(self, is_eager: bool = True) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._is_eager = is_eager  # otherwise it starts at the first `load`

    def __enter__(self) -> Self:
        if self._is_eager:
            self._start()
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def _start(self) -> None:
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        if (python := _interpreter()) is None:
            self._inbox.put(("gone", f"it needs Python, and sys.executable is {sys.executable!r}"))
            return
        try:
            self._child = child = subprocess.Popen(
                [python, "-P", str(Path(__file__).with_name("worker.py")), str(os.getpid())],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                # Ctrl-C is for us to handle. If we die while it is paused, its group is orphaned,
                # and the system ends it.
                process_group=0 if os.name == "posix" else None,
            )
        except OSError as error:  # where no process may be started, our own search goes on alone
            self._inbox.put(("gone", f"cannot start {python}: {error.strerror}"))
            return
        self._outbox.put(list(map(str, sys.path)))  # a program may have added its packages there
        # A full pipe must never hold up the search.
        threading.Thread(target=_read, args=[child, self._inbox], daemon=True).start()
        threading.Thread(target=_write, args=[child.stdin, self._outbox], daemon=True).start()

    def end(self) -> None:
        """`load` starts it again."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()
            self._outbox.put(None)
        self._child = None

    def load(self, model: Scaled) -> None:
        """Bounds that come back are on its cost."""
        if self._child is None:
            self._start()
        parts = model._asdict() | {"rows": _arrays(model.rows), "hessian": _arrays(model.hessian)}
        self._outbox.put(parts)

    def ask(
        self, lower: Array, upper: Array, start: Array | None, relaxed: bool = False, **options: Any
    ) -> None:
        """To solve it within these bounds, with these of HiGHS's options."""
        state = None if start is None else 1.0 * start
        bounds = {"lower": 1.0 * lower, "upper": 1.0 * upper}
        self._outbox.put(bounds | {"start": state, "relaxed": relaxed, "options": options})

    def pause(self, is_paused: bool = True) -> None:
        """At once, as it may not call back for seconds. Windows cannot, so there it runs on."""
        if self._child is not None and os.name == "posix":
            self._child.send_signal(signal.SIGSTOP if is_paused else signal.SIGCONT)

    def offer(self, state: Array) -> None:
        """To the task that is running."""
        self._outbox.put((1.0 * state,))

    def messages(self, patience: float) -> Iterator[Message]:
        """Those that have come, after waiting up to so many seconds for the first."""
        with contextlib.suppress(queue.Empty):
            yield self._inbox.get(timeout=patience)
            while True:
                yield self._inbox.get_nowait()


def _arrays(matrix: Any) -> tuple[Array, Array, Array] | None:
    if matrix is None:
        return None
    return matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _interpreter() -> str | None:
    """In a frozen or an embedding program, `sys.executable` would start that program again."""
    if getattr(sys, "frozen", False):
        return None
    if sys.executable and Path(sys.executable).name.lower().startswith("python"):
        return sys.executable
    name = "python{}.{}".format(*sys.version_info)
    return shutil.which(name, path=Path(sys.exec_prefix, "bin"))


def _read(child: Any, inbox: "queue.SimpleQueue[Message]") -> None:
    with contextlib.suppress(Exception), child.stdout:  # another program may print anything
        while True:
            inbox.put(pickle.load(child.stdout))
    with child.stderr:
        last_words = child.stderr.read().decode(errors="replace").strip().splitlines()[-1:]
    inbox.put(("gone", ": ".join(["its process ended", *last_words])))


def _write(pipe: Any, outbox: "queue.SimpleQueue[Any]") -> None:
    with contextlib.suppress(OSError), pipe:
        while (item := outbox.get()) is not None:
            pickle.dump(item, pipe)
            pipe.flush()

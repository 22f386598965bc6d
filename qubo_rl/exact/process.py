"""Our end of the pipes to an exact solver, which may heed no clock or signal for seconds."""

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

from qubo_rl.exact.task import Formula, Offer, Program, Solver, Task

Message = tuple[str, Any]


class Process:
    """Messages are those of task.py, and ("gone", cause) once it has ended.

    With the name of the solver that will be wanted, it starts at once, and otherwise at `send`.
    """

    def __init__(self, solver: Solver | None = None) -> None:
        self._child: subprocess.Popen[bytes] | None = None
        self._solver = solver

    def __enter__(self) -> Self:
        if self._solver is not None:
            self._start(self._solver)
        return self

    def __exit__(self, *_: object) -> None:
        self.end()

    def _start(self, solver: Solver) -> None:
        self._inbox: queue.SimpleQueue[Message] = queue.SimpleQueue()
        self._outbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
        python = _interpreter()
        if python is None:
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
        # A program may have added its packages to the path, or changed its folder since.
        self._outbox.put(([*map(str, sys.path), str(Path(__file__).parents[2])], solver))
        # A full pipe must never hold up the search.
        threading.Thread(target=_read, args=[child, self._inbox], daemon=True).start()
        threading.Thread(target=_write, args=[child.stdin, self._outbox], daemon=True).start()

    def end(self) -> None:
        """A program starts it again."""
        if self._child is not None:
            self._child.kill()
            self._child.wait()
            self._outbox.put(None)
        self._child = None

    def send(self, item: Program | Formula | Task | Offer) -> None:
        if self._child is None and isinstance(item, Program | Formula):
            self._start(item.solver)
        self._outbox.put(item)

    def pause(self, is_paused: bool = True) -> None:
        """At once, as it may not call back for seconds. Windows cannot, so there it runs on."""
        if self._child is not None and os.name == "posix":
            self._child.send_signal(signal.SIGSTOP if is_paused else signal.SIGCONT)

    def messages(self, patience: float) -> Iterator[Message]:
        """Those that have come, after waiting up to so many seconds for the first."""
        with contextlib.suppress(queue.Empty):
            yield self._inbox.get(timeout=patience)
            while True:
                yield self._inbox.get_nowait()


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
    if os.name == "posix":  # a host may have restored SIGPIPE's default, which would end it
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGPIPE])
    with contextlib.suppress(OSError), pipe:
        while (item := outbox.get()) is not None:
            pickle.dump(item, pipe)
            pipe.flush()

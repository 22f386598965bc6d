"""An exact solver's process, which can be ended at any moment. It is run as a script.

Its argument is its parent's process id. From standard input it reads pickles: the parent's
`sys.path`, a solver's name, and then what task.py describes. Its answers go to standard output.
"""

import os
import pickle
import queue
import sys
import threading
import time
from importlib import import_module
from typing import Any

_PAUSE = 0.2  # seconds between looks at the parent


def _watch(parent: int) -> None:
    """The input does not close while a fork of the parent still holds its other end."""
    first = os.getppid()
    try:
        while os.getppid() == first:
            if os.name == "posix":
                os.kill(parent, 0)  # raises if it ended before we began
            time.sleep(_PAUSE)
    finally:
        os._exit(0)


def _listen(inbox: "queue.SimpleQueue[Any]") -> None:
    """The input closes when the parent ends."""
    try:
        while True:
            inbox.put(pickle.load(sys.stdin.buffer))
    finally:
        os._exit(0)


def main() -> None:
    # What a solver's library prints must neither mix with the answers nor fill a pipe.
    outbox, sys.stderr = os.fdopen(os.dup(1), "wb"), os.fdopen(os.dup(2), "w", 1)
    for descriptor in 1, 2:
        os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
    threading.Thread(target=_watch, args=[int(sys.argv[1])], daemon=True).start()
    sys.path[:], first_solver = pickle.load(sys.stdin.buffer)
    import_module(f"qubo_rl.exact.{first_solver}")
    from qubo_rl.exact.task import Formula, Program, Task

    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[inbox], daemon=True).start()
    lock = threading.Lock()

    def send(kind: str, content: object) -> None:
        with lock:
            pickle.dump((kind, content), outbox)
            outbox.flush()

    send("ready", None)
    while True:
        item = inbox.get()  # an offer has come too late for its task
        if isinstance(item, Program | Formula):
            program = item
        elif isinstance(item, Task):
            own = program.simplest(item) if item.is_brisk else program
            is_part = item.is_brisk and program.solver == "highs"
            solver = import_module(f"qubo_rl.exact.{'part' if is_part else own.solver}")
            send("done", solver.Solving(own, item, inbox, send).solve())


if __name__ == "__main__":
    try:
        main()
    except Exception as error:  # the listener would keep the process from ending as usual
        print(f"{type(error).__name__}: {error}", file=sys.stderr)
        os._exit(1)

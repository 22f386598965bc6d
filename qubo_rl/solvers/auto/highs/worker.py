"""HiGHS in a process of its own, which can be ended at any moment. It is run as a script.

Its argument is its parent's process id. From standard input it reads pickles: the parent's
`sys.path`, a model, and then one task after another. To standard output it writes ("found", x),
("bound", value) or ("relaxed", (x, reduced costs)), and at the end of each task ("done", status).
"""

import os
import pickle
import queue
import sys
import threading
import time
from importlib import import_module
from math import inf
from typing import Any

_ROW_WISE, _MINIMISE = 2, 1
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
    outbox, lock = os.fdopen(os.dup(1), "wb"), threading.Lock()
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # what HiGHS may print must not mix with messages
    threading.Thread(target=_watch, args=[int(sys.argv[1])], daemon=True).start()
    sys.path[:] = pickle.load(sys.stdin.buffer)
    highspy, numpy = import_module("highspy"), import_module("numpy")
    inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=[inbox], daemon=True).start()

    def send(*message: object) -> None:
        with lock:
            pickle.dump(message, outbox)
            outbox.flush()

    send("ready", None)
    model: dict[str, Any] = {}
    while True:
        if "rows" in (item := inbox.get()):
            model = item
        else:
            _solve(highspy.Highs(), numpy, model, item, send)


def _solve(highs: Any, np: Any, model: dict[str, Any], task: dict[str, Any], send: Any) -> None:
    size, bound = len(model["cost"]), -inf
    options = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
    for name, value in (options | task["options"]).items():
        highs.setOptionValue(name, value)
    starts, columns, values = model["rows"]
    shape = size, len(starts) - 1, len(values), _ROW_WISE, _MINIMISE, 0.0
    sides = task["lower"], task["upper"], model["low"], model["high"]
    is_whole = np.full(size, not task["relaxed"], dtype=np.int32)
    highs.passModel(*shape, model["cost"], *sides, starts, columns, values, is_whole)
    waiting = [] if task["start"] is None else [task["start"]]
    if waiting and "time_limit" in task["options"]:
        highs.setSolution(size, np.arange(size, dtype=np.int32), waiting.pop())

    def hand_over(event: Any) -> None:
        """On a whole model, only after the root: with a start, HiGHS skips its first heuristics."""
        if waiting and event.data_out.mip_dual_bound > -inf:
            event.data_in.setSolution(waiting.pop())

    def watch(event: Any) -> None:
        nonlocal bound
        if event.data_out.mip_dual_bound > bound:
            send("bound", bound := event.data_out.mip_dual_bound)

    highs.cbMipImprovingSolution.subscribe(
        lambda event: send("found", np.array(event.data_out.mip_solution))
    )
    highs.cbMipInterrupt.subscribe(watch)
    highs.cbMipUserSolution.subscribe(hand_over)
    highs.run()
    status, solution = highs.getModelStatus().name, highs.getSolution()
    if status == "kOptimal" and task["relaxed"]:
        send("relaxed", (np.array(solution.col_value), np.array(solution.col_dual)))
    elif status == "kOptimal":
        send("found", np.array(solution.col_value))
        send("bound", highs.getInfo().objective_function_value)
    send("done", status)


if __name__ == "__main__":
    main()

"""HiGHS in a process of its own, which can be ended at any moment. It is run as a script.

Its argument is its parent's process id. From standard input it reads pickles: the parent's
`sys.path`, a model, and then one task after another. To standard output it writes ("found", x),
("bound", value), ("branched", None) or ("relaxed", (x, reduced costs)), and at the end of each task
("done", status). During a task it also reads (state,), which may be better than its own.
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
_TRIANGULAR = 1
_USUAL = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0, "mip_abs_gap": 0.0}
_FINE = 1e-9  # by which an answer may miss a row before it is polished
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
        if isinstance(item := inbox.get(), tuple):  # it came too late for its task
            continue
        if "rows" in item:
            model = item
        else:
            _Task(highspy, numpy, model, item, inbox, send).run()


class _Task:
    def __init__(self, highspy: Any, np: Any, model: Any, task: Any, inbox: Any, send: Any) -> None:
        self._highspy, self._np, self._model, self._task = highspy, np, model, task
        self._inbox, self._send, self._bound = inbox, send, -inf
        self._has_branched = False
        self._is_whole = ~model["is_continuous"] & (not task["relaxed"])
        self._waiting = [] if task["start"] is None else [task["start"]]

    def run(self) -> None:
        np, task, cost = self._np, self._task, self._model["cost"]
        highs = self._loaded(cost, task["lower"], task["upper"], self._is_whole, task["options"])
        if self._waiting and "time_limit" in task["options"] and self._is_whole.any():
            highs.setSolution(len(cost), np.arange(len(cost), dtype=np.int32), self._waiting.pop())
        highs.cbMipImprovingSolution.subscribe(
            lambda event: self._found(event.data_out.mip_solution)
        )
        highs.cbMipInterrupt.subscribe(self._watch)
        highs.cbMipUserSolution.subscribe(self._hand_over)
        highs.run()
        status, solution = highs.getModelStatus().name, highs.getSolution()
        if status == "kOptimal" and task["relaxed"]:
            self._send("relaxed", (np.array(solution.col_value), np.array(solution.col_dual)))
        elif status == "kOptimal":
            self._found(solution.col_value)
            info = highs.getInfo()
            bound = info.mip_dual_bound if "mip_rel_gap" in task["options"] else inf
            self._send("bound", min(info.objective_function_value, bound))
        elif status.startswith("kUnbounded") and not task["relaxed"]:
            status = self._if_feasible()
        self._send("done", status)

    def _loaded(self, cost: Any, lower: Any, upper: Any, is_whole: Any, options: Any) -> Any:
        highs, model = self._highspy.Highs(), self._model
        for name, value in (_USUAL | options).items():
            highs.setOptionValue(name, value)
        starts, columns, values = model["rows"]
        shape = len(cost), len(starts) - 1, len(values), _ROW_WISE, _MINIMISE, 0.0
        sides = lower, upper, model["low"], model["high"]
        highs.passModel(*shape, cost, *sides, starts, columns, values, is_whole.astype("int32"))
        if (hessian := model["hessian"]) is not None:
            highs.passHessian(len(cost), len(hessian[2]), _TRIANGULAR, *hessian)
        return highs

    def _if_feasible(self) -> str:
        """Its relaxation has no lowest cost, so it is unbounded if it has any state at all."""
        task = self._task
        bounds = task["lower"], task["upper"]
        highs = self._loaded(0 * self._model["cost"], *bounds, self._is_whole, task["options"])
        highs.run()
        if (status := str(highs.getModelStatus().name)) != "kOptimal":
            return status.replace("UnboundedOr", "")
        self._send("found", self._np.array(highs.getSolution().col_value))
        return "kUnbounded"

    def _found(self, values: Any) -> None:
        """Its integers may be 10⁻⁶ off, which a big M magnifies. So the rest is solved afresh."""
        np, task, is_whole = self._np, self._task, self._is_whole
        x = np.where(is_whole, np.rint(values), values).clip(task["lower"], task["upper"])
        if not is_whole.all() and self._misses(x):
            lower, upper = (np.where(is_whole, x, task[end]) for end in ("lower", "upper"))
            options = {"primal_feasibility_tolerance": _FINE}
            highs = self._loaded(self._model["cost"], lower, upper, is_whole & False, options)
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                x = np.array(highs.getSolution().col_value)
        self._send("found", x)

    def _misses(self, x: Any) -> bool:
        np, model = self._np, self._model
        starts, columns, values = model["rows"]
        owners = np.arange(len(starts) - 1).repeat(np.diff(starts))
        loads = np.bincount(owners, values * x[columns], len(starts) - 1)
        return bool((np.maximum(model["low"] - loads, loads - model["high"]) > _FINE).any())

    def _hand_over(self, event: Any) -> None:
        """Only after the root: with a start, HiGHS skips its first heuristics."""
        if self._waiting and event.data_out.mip_dual_bound > -inf:
            event.data_in.setSolution(self._waiting.pop())

    def _watch(self, event: Any) -> None:
        if event.data_out.mip_dual_bound > self._bound:
            self._bound = event.data_out.mip_dual_bound
            self._send("bound", self._bound)
        if event.data_out.mip_node_count > 1 and not self._has_branched:
            self._has_branched = True
            self._send("branched", None)
        while not self._inbox.empty():
            self._waiting = list(self._inbox.get())


if __name__ == "__main__":
    main()

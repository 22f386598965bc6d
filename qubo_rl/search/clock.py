"""A search's clock, and the signals that may arrive while it runs or stands still."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator

_terminated: list[int] = []  # a SIGTERM that has stopped a search, and not yet the process


@contextlib.contextmanager
def passing_on_sigterm() -> Iterator[None]:
    """Around each call of the library. The signal is the program's, which gets it afterwards."""
    is_main = threading.current_thread() is threading.main_thread()
    if is_main:
        _terminated.clear()
    try:
        yield
    finally:
        if _terminated and is_main:
            number = _terminated.pop()
            handler = signal.getsignal(number)
            if callable(handler):  # raising it again would wake an event loop a second time
                handler(number, sys._getframe())
            else:
                signal.raise_signal(number)


class _Aborted(BaseException):
    """Not a KeyboardInterrupt, which Lightning would turn into an exit."""


class Clock:
    """It stands still at first. SIGINT and SIGTERM call `interrupt`."""

    def __init__(self, interrupt: Callable[[], None]) -> None:
        self._interrupt = interrupt
        self._earlier = 0.0
        self._started: float | None = None
        self._abortable = self._has_aborted = False

    @property
    def seconds(self) -> float:
        started = self._started  # read once, as another thread may stop the clock
        return self._earlier + (0.0 if started is None else time.perf_counter() - started)

    def add(self, seconds: float) -> None:
        self._earlier += seconds

    @contextlib.contextmanager
    def switched(self, running: bool) -> Iterator[None]:
        was_running = self._started is not None
        self._switch(running)
        try:
            yield
        finally:
            self._switch(was_running)

    def _switch(self, running: bool) -> None:
        self._earlier, self._started = self.seconds, time.perf_counter() if running else None

    @contextlib.contextmanager
    def signals(self) -> Iterator[None]:
        """A second SIGINT is the way out of a run that hangs."""
        previous = {}
        received: list[int] = []

        def handle(number: int, _: object) -> None:
            again = number == signal.SIGINT and number in received
            received.append(number)
            if number == signal.SIGTERM:
                _terminated[:] = [number]
            self._interrupt()
            if self._abortable and (again or self._started is None):
                self._has_aborted = True
                raise _Aborted
            if again:
                raise KeyboardInterrupt

        if threading.current_thread() is threading.main_thread():
            previous = {n: signal.signal(n, handle) for n in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in previous.items():
                signal.signal(number, handler or signal.SIG_DFL)

    def abortably(self, work: Callable[[], object]) -> None:
        with self.signals(), _quiet_aborts():
            try:
                try:
                    self._abortable = True
                    work()
                finally:
                    self._abortable = False
            except (_Aborted, KeyboardInterrupt):
                self._interrupt()
            except Exception:  # compiled libraries turn _Aborted into errors of their own
                if not self._has_aborted:
                    raise


@contextlib.contextmanager
def _quiet_aborts() -> Iterator[None]:
    """One that is raised in a finaliser or a C callback is lost, and Python would print it."""
    usual = sys.unraisablehook

    def hook(unraisable: "sys.UnraisableHookArgs") -> None:
        if not isinstance(unraisable.exc_value, _Aborted):
            usual(unraisable)

    is_main = threading.current_thread() is threading.main_thread()
    if is_main:
        sys.unraisablehook = hook
    try:
        yield
    finally:
        if is_main:
            sys.unraisablehook = usual

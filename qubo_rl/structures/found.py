"""What a structure's finder is given, and what it gives: forms, and the solvers that suit them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.policies.stored import Stored
from qubo_rl.problems import Problem, View
from qubo_rl.search import Stop

MAIN = "main"  # the form that is the problem as a model if it has rows, and otherwise made smaller


class Entrant(NamedTuple):
    """One line of a plan. The solver `auto` plans its form afresh, as if the user had given it."""

    solver: str
    form: str = MAIN
    options: Mapping[str, Any] = {}
    share: float = 1  # of the time, beside the others', before anything is known
    trial: float = 0  # of the time limit, for a first run against its rivals
    is_warm: bool = False  # each turn starts from the best state so far
    on_host: bool = False  # by Numba, though the job has a device
    weights: Stored | None = None  # in place of the packaged policy


class Setting(NamedTuple):
    problem: Problem
    main: View[Problem]  # for a model, in the form that our own search takes
    stop: Stop
    hardware: Hardware


class Guess(NamedTuple):
    """A form of the problem. One named `MAIN` only adds entrants."""

    view: View[Problem]
    is_sure: bool = False  # the evidence is plain, so the plain search need not run beside it
    says: tuple[str, ...] = ()  # what was found, in words
    entrants: tuple[Entrant, ...] = (Entrant("auto"),)
    uses_swaps: bool = False
    may_miss: bool = False  # it leaves out states that break a penalty, and one may be the lowest
    name: str = ""  # otherwise it is numbered


def counted(count: Any, one: str, many: str = "") -> str:
    """Such as "3 rows". Empty for none."""
    return f"{count:,} {one if count == 1 else many or one + 's'}" if count else ""

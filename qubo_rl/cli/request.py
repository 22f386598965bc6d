"""What the flags of `solve` ask for, checked once and done for any problem."""

import argparse
import contextlib
import sys
from pathlib import Path
from typing import Any, TextIO

from qubo_rl import solvers
from qubo_rl.cli.display import progress_bar
from qubo_rl.cli.explain import Explanation
from qubo_rl.cli.plot import Trace
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError
from qubo_rl.formats import starts, streams
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.problems import Problem
from qubo_rl.result import Result
from qubo_rl.search import Budget, Search


class Request:
    """`notes` gets the log and the explanation."""

    def __init__(self, args: argparse.Namespace, notes: TextIO) -> None:
        self._args, self._notes, self._solver = args, notes, args.solver or "auto"
        self._budget = Budget(args.time_limit, args.steps, args.target)
        self._hardware = Hardware(args.device, args.backend, args.threads)
        for setting in args.set:
            if "=" not in setting:
                raise InputError(f"--set takes KEY=VALUE, not {setting!r}")
        self._options = dict(setting.split("=", 1) for setting in args.set)
        network, wrappers = args.network and _named(args.network), args.wrappers
        wrappers = wrappers and list(map(_named, wrappers))
        self._steering = Steering(args.checkpoint, network=network, wrappers=wrappers)
        solvers.chosen(self._solver, self._hardware, self._steering)

    def solve(self, problem: Problem, trace: Trace | None = None) -> Result | None:
        """The ranks of a job share one answer, which only the first gets."""
        args, explanation = self._args, Explanation(self._notes)
        start = None if args.initial is None else starts.read(args.initial, problem)
        fixed = None if args.fix is None else starts.read_fixed(args.fix, problem)
        search = Search.planned(problem, self._budget, args.gap, start, fixed, args.change_cost)
        search.hooks.explaining = explanation if args.explain else None
        if trace is not None:
            trace.watch(search)
        with contextlib.nullcontext() if args.log else progress_bar(search):
            result = solvers.run(
                search,
                self._solver,
                self._hardware,
                args.seed,
                self._steering,
                self._options,
                args.solutions,
                outputs=[args.output, args.plot],
                log=self._notes if args.log else None,
            )
        if result.details.get("rank"):
            return None
        if args.explain:
            explanation.finish()
        return result


def _named(text: str) -> Any:
    """A dotted name, or a mapping in the grammar of `train`'s overrides."""
    if not text.startswith("{"):
        return text
    from hydra.core.override_parser.overrides_parser import OverridesParser
    from hydra.errors import HydraException

    try:
        return OverridesParser.create().parse_override(f"key={text}").value()
    except HydraException:
        raise InputError(f"expected {{_target_:NAME,KEY:VALUE}}, not {text!r}") from None


def status_of(result: Result) -> int:
    return 0 if result.status in ("optimal", "feasible") else 3


def save(text: str | None, path: Path) -> None:
    if text is None:
        print(f"qubo-rl: {path} is not written, as no solution is feasible", file=sys.stderr)
    else:
        streams.write(path, streams.encoded(text))

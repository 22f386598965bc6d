"""`--explain`: what `auto` saw, what it planned, and what each entrant reached."""

from typing import TextIO

from tqdm import tqdm

from qubo_rl.cli.display import brief, table
from qubo_rl.exact.task import TITLES
from qubo_rl.solvers.auto.describing import Features
from qubo_rl.solvers.auto.planning import Entrant, Plan
from qubo_rl.solvers.auto.portfolio import Outcome


class Explanation:
    """A search's hook. A plan is printed when it is made, and the outcomes at the end."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._is_planned = file, False
        self._outcomes: list[tuple[str, str]] = []

    def __call__(self, record: object) -> None:
        if isinstance(record, Features):
            tqdm.write(table(_features(record)), self._file)
        elif isinstance(record, Plan):
            tqdm.write(table([("plan", step) for step in _steps(record)]), self._file)
            self._is_planned = True
        elif isinstance(record, Outcome):
            reached = "nothing feasible" if record.objective is None else record.objective
            words = f"{record.name} on {record.form}: {reached} in {record.seconds:.2f} s"
            self._outcomes.append(("reached", words))

    def finish(self) -> None:
        rows = self._outcomes if self._is_planned else [("plan", "none, as only auto makes one")]
        print(table(rows), file=self._file, flush=True)


def _features(features: Features) -> list[tuple[str, str]]:
    known = {key: each for key, each in vars(features).items() if each is not None}
    rows = [
        ("features", "; ".join(f"{key} {brief(known[key])}" for key in known if key != "forms"))
    ]
    for form in features.forms:
        notes = [*form.says, *["sure"] * form.is_sure, *["may miss the optimum"] * form.may_miss]
        rows.append(("form", ": ".join(filter(None, [form.name, ", ".join(notes)]))))
    return rows


def _steps(plan: Plan) -> list[str]:
    steps, entrants = ["try every state"] * plan.enumerates, "; ".join(map(_entrant, plan.entrants))
    exact = "" if plan.exact is None else TITLES[plan.exact]
    has_turns = exact and not plan.if_stuck
    if plan.heat and entrants:
        rest = f"take turns with {exact}" if has_turns else "give the best the rest of the time"
        steps += [f"run each for {plan.heat:.3g} s: {entrants}", rest]
    elif entrants:
        verb = "run in turn" if plan.entrants[0].share else "share the time among"
        steps += [f"{verb}: {entrants}" if plan.entrants[1:] else f"run {entrants}"]
    if plan.if_stuck:
        steps.append(f"run {exact} if nothing is feasible at {plan.if_stuck:.3g} s")
    elif exact and not (plan.heat and entrants):
        steps.append(f"then run {exact}" if entrants else f"run {exact} alone")
    return steps + [f"check for {plan.check:.3g} s: {_entrant(each)}" for each in plan.checks]


def _entrant(entrant: Entrant) -> str:
    options = ", ".join(f"{key}={brief(each)}" for key, each in entrant.options.items())
    name = entrant.solver.name if entrant.solver else "a new plan"
    name += " with its trained policy" * (entrant.weights is not None)
    return f"{name} on {entrant.form}" + f" ({options})" * bool(options)

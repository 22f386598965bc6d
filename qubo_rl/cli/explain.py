"""`--explain`: what `auto` saw, what it planned, and each worker's seconds and gains."""

from typing import TextIO

from tqdm import tqdm

from qubo_rl.cli.display import brief, table
from qubo_rl.solvers.auto.describing import Features
from qubo_rl.solvers.auto.planning import ENUMERATION, Plan
from qubo_rl.solvers.auto.portfolio import Outcome
from qubo_rl.structures.found import Entrant


class Explanation:
    """A search's hook. A plan is printed when it is made, and the outcomes at the end."""

    def __init__(self, file: TextIO) -> None:
        self._file, self._is_planned = file, False
        self._outcomes: list[tuple[str, str]] = []

    def __call__(self, record: object) -> None:
        if isinstance(record, Features):
            tqdm.write(table(_features(record)), self._file)
        elif isinstance(record, Plan):
            total = sum(each.share for each in record.entrants if each != ENUMERATION)
            rows = [("plan", _planned(each, total)) for each in record.entrants]
            tqdm.write(table(rows), self._file)
            self._is_planned = True
        elif isinstance(record, Outcome):
            reached = "nothing feasible" if record.objective is None else record.objective
            spent = f"{record.seconds:.2f} s, {record.gains:,} gain(s)"
            self._outcomes.append(("reached", f"{_name(record.entrant)}: {reached} in {spent}"))

    def finish(self) -> None:
        rows = self._outcomes if self._is_planned else [("plan", "none, as only auto makes one")]
        print(table(rows), file=self._file, flush=True)


def _features(features: Features) -> list[tuple[str, str]]:
    known = {key: each for key, each in vars(features).items() if each is not None}
    rows = [
        ("features", "; ".join(f"{key} {brief(known[key])}" for key in known if key != "forms"))
    ]
    for form in features.forms:
        traits = {"sure": form.is_sure, "may miss the optimum": form.may_miss}
        notes = [*form.says, *(words for words, holds in traits.items() if holds)]
        rows.append(("form", ": ".join(filter(None, [form.name, ", ".join(notes)]))))
    return rows


def _name(entrant: Entrant) -> str:
    name = "a new plan" if entrant.solver == "auto" else entrant.solver
    if entrant.weights is not None:
        name += " with its trained policy"
    return f"{name} on {entrant.form}" + (", by the CPU" if entrant.on_host else "")


def _planned(entrant: Entrant, total: float) -> str:
    if entrant == ENUMERATION:
        return "try every state"
    notes = [f"{key}={brief(each)}" for key, each in entrant.options.items()]
    if entrant.trial:
        notes.append(f"a trial of {entrant.trial:.0%}")
    if entrant.is_warm:
        notes.append("from the best state")
    return f"{_name(entrant)}: " + ", ".join([f"{entrant.share / total:.0%} at first", *notes])

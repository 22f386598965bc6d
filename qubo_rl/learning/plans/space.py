"""The plans among which training chooses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from optuna.trial import BaseTrial

from qubo_rl.learning.episodes.repair import BREADTHS, DEPTHS
from qubo_rl.models import Model
from qubo_rl.solvers import guided, repair, rlsa
from qubo_rl.solvers.annealing import sa
from qubo_rl.solvers.auto.forms import Forms
from qubo_rl.solvers.auto.learned import Choice, shape_of
from qubo_rl.solvers.flips import tabu

_SOLVERS = {
    "flips": (guided.SPEC, sa.SPEC, rlsa.SPEC, tabu.SPEC),
    "swaps": (rlsa.SPEC, sa.SPEC),
    "rows": (repair.SPEC,),
}
_FACTORS, _TENURES, _HEATS = (0.3, 3.0), (2, 300), (0.004, 6.0)
_FIRST_SETTINGS = 12  # of those that `repair` races, which are tried before any other
_SETTING = "heat", "depth", "breadth", "hedged"
Params = dict[str, Any]


class Space:
    """Each entrant is a solver on a form that all these instances have."""

    def __init__(self, instances: Sequence[Forms], may_use_highs: bool) -> None:
        first, self._may_use_highs = instances[0], may_use_highs
        shapes = {name: str(shape_of(first, name)) for name in first}
        problems = [form.view.problem for form in first.values()]
        self._may_hedge = any(isinstance(each, Model) and each.quadratic.nnz for each in problems)
        self._entrants = {
            f"{spec.name} on {name}": Choice(spec.name, name, shape)
            for name, shape in shapes.items()
            if all(shape_of(each, name) == shape for each in instances)
            for spec in _SOLVERS.get(shape, ())
        }

    def __len__(self) -> int:
        return len(self._entrants)

    def defaults(self) -> Iterator[Params]:
        """Each entrant as it would run untuned."""
        usual = {"highs": False, "own policy": False, "recombine": True}
        for name, entrant in self._entrants.items():
            own = usual | {"entrant": name, f"{name}: first": 1.0, f"{name}: last": 1.0}
            if entrant.shape != "rows":
                yield own
                continue
            yield from (own | {"control": each} for each in ("policy", "weighting"))
            yield own | {"control": "policy", "highs": True}
            settings = [(*each, True) for each in repair.HEDGED if self._may_hedge]
            settings += [(*each, False) for each in repair.SETTINGS[:_FIRST_SETTINGS]]
            for each in settings:
                yield own | {"control": "fixed"} | dict(zip(_SETTING, each, strict=True))

    def choice(self, trial: BaseTrial, learner: str | None) -> Choice:
        """`learner` has a policy that was trained on these problems."""
        name = trial.suggest_categorical("entrant", list(self._entrants))
        entrant = self._entrants[name]
        if entrant.shape == "rows":
            options = _of_repair(trial, self._may_hedge)
        elif entrant.solver == tabu.SPEC.name:
            options = {"tenure": trial.suggest_int("tenure", *_TENURES, log=True)}
        else:
            options = _of_annealing(trial, name, entrant.shape)
        chosen = replace(entrant, options=options)
        may_steer = entrant.solver == learner and chosen.takes_policy
        own_policy = may_steer and trial.suggest_categorical("own policy", [False, True])
        with_highs = self._may_use_highs and trial.suggest_categorical("highs", [False, True])
        return replace(chosen, with_highs=with_highs, own_policy=own_policy)


def _of_annealing(trial: BaseTrial, name: str, shape: str) -> Params:
    ends = "first", "last"
    own = {
        f"{end}_factor": trial.suggest_float(f"{name}: {end}", *_FACTORS, log=True) for end in ends
    }
    recombine = shape == "flips" and trial.suggest_categorical("recombine", [False, True])
    return own | {"moves": shape, "recombine": recombine}


def _of_repair(trial: BaseTrial, may_hedge: bool) -> Params:
    control = trial.suggest_categorical("control", ["fixed", "policy", "weighting"])
    if control != "fixed":
        return {"moves": control} if control == "weighting" else {"control": control}
    return {
        "heat": trial.suggest_float("heat", *_HEATS, log=True),
        "depth": trial.suggest_int("depth", *DEPTHS, log=True),
        "breadth": trial.suggest_int("breadth", *BREADTHS, log=True),
        "hedged": may_hedge and trial.suggest_categorical("hedged", [False, True]),
    }

"""The plans among which training chooses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from optuna.trial import BaseTrial

from qubo_rl.learning.episodes.repair import BREADTHS, DEPTHS
from qubo_rl.models import Model
from qubo_rl.solvers import guided, lns, repair, rlsa
from qubo_rl.solvers.annealing import sa
from qubo_rl.solvers.auto.forms import Forms
from qubo_rl.solvers.auto.learned import LAST_RESORT, Choice, shape_of
from qubo_rl.solvers.flips import tabu
from qubo_rl.structures.found import MAIN

_SOLVERS = {
    "flips": (guided.SPEC, sa.SPEC, rlsa.SPEC, tabu.SPEC),
    "swaps": (rlsa.SPEC, sa.SPEC),
    "rows": (repair.SPEC,),
}
_FACTORS, _TENURES, _HEATS = (0.3, 3.0), (2, 300), (0.004, 6.0)
_FIRST_SETTINGS = 12  # of those that `repair` races, which are tried before any other
_SETTING = "heat", "depth", "breadth", "hedged"
# Of `lns`: a part's first size, and its share of the time limit; the noise.
_WIDTHS, _SHARES, _NOISES = (0.15, 1.5), (0.1, 0.5), (0.2, 2.0)
_COMPANY = 2.0  # the share of the plain plan's workers
_SWITCHES = {"relax": True, "dive": True, "cuts": True}
_USUAL = {"width": 0.8, "share": 0.3, "noise": 0.5, "company": False} | _SWITCHES
_WITHOUT_LPS = {"relax": False, "dive": False}  # of the whole model, which may be too slow
_SMALL = {"width": 0.2, "cuts": False}
_VARIED: tuple[dict[str, Any], ...] = (
    {},
    _WITHOUT_LPS,
    {"dive": False},
    {"relax": False},
    {"share": 0.15, "width": 0.5},
    {"company": True},
    _SMALL | _WITHOUT_LPS,
    _SMALL | {"width": 0.4, "share": 0.15, "dive": False},
    {"guide": "vote"},
    {"guide": "vote"} | _WITHOUT_LPS,
)
_WITH_ANSWERS = 2  # defaults of each other entrant that are tried, where there are earlier answers
LNS, PLAIN = f"{lns.SPEC.name} on {MAIN}", "the plain plan"
Params = dict[str, Any]


class Space:
    """Each entrant is a solver on a form that all these instances have."""

    def __init__(
        self, instances: Sequence[Forms], may_use_highs: bool, recalls_in: float | None = None
    ) -> None:
        """With earlier answers, `recalls_in` is the time limit of a solve."""
        first, self._may_use_highs, self._recalls_in = instances[0], may_use_highs, recalls_in
        shapes = {name: str(shape_of(first, name)) for name in first}
        problems = [form.view.problem for form in first.values()]
        self._may_hedge = any(isinstance(each, Model) and each.quadratic.nnz for each in problems)
        self._entrants = {
            f"{spec.name} on {name}": Choice(spec.name, name, shape)
            for name, shape in shapes.items()
            if all(shape_of(each, name) == shape for each in instances)
            for spec in _SOLVERS.get(shape, ())
        }
        if recalls_in and self._entrants:
            more = {
                LNS: Choice(lns.SPEC.name, MAIN, shapes[MAIN]),
                PLAIN: Choice("auto", MAIN, shapes[MAIN]),
            }
            self._entrants = more | self._entrants

    def __len__(self) -> int:
        return len(self._entrants)

    def defaults(self) -> Iterator[Params]:
        """Each entrant as it would run untuned."""
        for name, entrant in self._entrants.items():
            own = self._defaults_of(name, entrant)
            yield from islice(own, _WITH_ANSWERS) if self._recalls_in and name != LNS else own

    def _defaults_of(self, name: str, entrant: Choice) -> Iterator[Params]:
        own: Params = {"highs": False, "own policy": False, "recombine": True, "recalls": True}
        own |= {"entrant": name, f"{name}: first": 1.0, f"{name}: last": 1.0}
        if name == LNS:
            yield from (own | _USUAL | {"guide": "imitation"} | each for each in _VARIED)
        elif entrant.shape != "rows" or name == PLAIN:
            yield own
        else:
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
        if name == PLAIN:
            return replace(entrant, recalls=True)
        if name == LNS:
            return _of_lns(trial, entrant, self._recalls_in or 0, learner == entrant.solver)
        if self._recalls_in:
            entrant = replace(entrant, recalls=trial.suggest_categorical("recalls", [False, True]))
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


def _of_lns(trial: BaseTrial, entrant: Choice, seconds: float, has_ppo: bool) -> Choice:
    options: Params = {
        "width": trial.suggest_float("width", *_WIDTHS, log=True),
        "seconds": seconds * trial.suggest_float("share", *_SHARES, log=True),
        "noise": trial.suggest_float("noise", *_NOISES, log=True),
    }
    options |= {name: trial.suggest_categorical(name, [False, True]) for name in _SWITCHES}
    is_vote = trial.suggest_categorical("guide", ["vote", "imitation"]) == "vote"
    after_ppo = has_ppo and not is_vote and trial.suggest_categorical("own policy", [False, True])
    return replace(
        entrant,
        options=options | {"control": "vote" if is_vote else "policy"},
        own_policy=not is_vote,
        before_ppo=not (is_vote or after_ppo),
        recalls=True,
        company=_COMPANY if trial.suggest_categorical("company", [False, True]) else LAST_RESORT,
    )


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

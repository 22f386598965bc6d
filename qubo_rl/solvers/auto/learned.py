"""What `train(problems, "auto")` learned, and its file. That is JSON, and names no code."""

import json
import math
import warnings
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, Self

from qubo_rl.errors import SolveWarning
from qubo_rl.exact.task import TITLES
from qubo_rl.learning.policies.actor import Weights
from qubo_rl.learning.policies.stored import Stored
from qubo_rl.learning.policies.weights_file import refusing, require_format
from qubo_rl.models import Model
from qubo_rl.problems import Problem
from qubo_rl.solvers.auto.forms import Forms
from qubo_rl.solvers.auto.planning import ENUMERATION, Plan
from qubo_rl.solvers.auto.profiles import Profile, are_alike, profile_of
from qubo_rl.solvers.registry import LEARNERS, METHODS
from qubo_rl.structures.found import MAIN, Entrant
from qubo_rl.system import files

FORMAT, VERSION = "qubo-rl auto plan", 2
_ALIKE = 3  # times the largest size of training, and the smallest over this
_ALIKE_TIME = 4  # likewise, of its time limit; the verdict measures no further
_SHAPES = "flips", "swaps", "rows"


def shape_of(forms: Forms, name: str) -> str | None:
    """Which solvers can search a form."""
    if name not in forms:
        return None
    form = forms[name]
    if form.uses_swaps:
        return "swaps"
    problem = form.view.problem
    if isinstance(problem, Model):
        return "rows"
    return "its own" if form.is_sure and form.entrants[0].solver != "auto" else "flips"


@dataclass(frozen=True)
class Choice:
    """One entrant, which gets all the time, but for any that HiGHS takes."""

    solver: str
    form: str
    shape: str
    options: dict[str, Any] = field(default_factory=dict)
    with_highs: bool = False
    own_policy: bool = False

    @property
    def takes_policy(self) -> bool:
        return self.solver in LEARNERS and (self.shape != "rows" or "control" in self.options)

    def entrant(self, plain: Plan, weights: Stored | None = None) -> Entrant:
        """What the plain plan has worked out for this form stays, such as its temperatures."""
        spec = METHODS[self.solver]
        known = {each.name for each in fields(spec.options)}
        usual = next(
            (
                each.options
                for each in plain.entrants
                if each.form == self.form and each.solver not in TITLES
            ),
            {},
        )
        kept = {key: each for key, each in usual.items() if key in known}
        return Entrant(
            self.solver,
            self.form,
            kept | self.options,
            weights=weights if self.own_policy else None,
        )


@dataclass
class Learned:
    """With no `choice` it is plain `auto`. `progress` is for resuming the training."""

    solve_time: float
    kinds: list[str]
    sizes: list[int]  # the fewest and the most variables
    choice: Choice | None = None
    policy: tuple[str, Weights] | None = None  # a learner's name, and its weights
    verdict: str | None = None
    progress: dict[str, Any] = field(default_factory=dict)
    profiles: list[Profile] = field(default_factory=list)  # of the models; version 1 has none
    path: Path = Path()

    def applied(self, plain: Plan, problem: Problem, forms: Forms, seconds: float) -> Plan:
        """`seconds` is the time limit, and is infinite where steps bound the search."""
        cause = self._unlike(problem, forms) or self._unlike_time(seconds)
        if cause is not None:
            words = f"{self.path}: {cause}, so plain auto solves it"
            warnings.warn(words, SolveWarning, stacklevel=1)
            return plain
        choice, exact = self.choice, [each for each in plain.entrants if each.solver in TITLES]
        own = [each for each in plain.entrants if each not in exact and each != ENUMERATION]
        if choice is None or not own:
            return plain
        weights = None if self.policy is None else Stored(self.path, self.policy[1])
        share = sum(each.share for each in own if not each.is_warm) or 1
        first = [each for each in plain.entrants if each == ENUMERATION]
        # Without SCIP, our own search would have only a part of the model's states.
        rest = [each for each in exact if choice.with_highs or each.solver == "scip"]
        if choice.form != MAIN and not exact:
            rest = [each for each in own if each.is_warm]  # they look for what its form leaves out
        return Plan((*first, choice.entrant(plain, weights)._replace(share=share), *rest))

    def _unlike(self, problem: Problem, forms: Forms) -> str | None:
        (least, most), size, choice = self.sizes, problem.num_variables, self.choice
        if problem.kind not in self.kinds:
            return f"it was trained on {' and '.join(self.kinds)}, and this is {problem.kind}"
        if not least / _ALIKE <= size <= most * _ALIKE:
            return f"it was trained on {least:,} to {most:,} variables, and this has {size:,}"
        if choice is not None and shape_of(forms, choice.form) != choice.shape:
            return "this problem lacks the structure of those that it was trained on"
        model = forms[MAIN].view.problem
        if not isinstance(model, Model):
            return None
        own = profile_of(model)
        if self.profiles and not any(are_alike(own, each) for each in self.profiles):
            return "this model has other kinds of rows or variables than those of its training"
        weighs = choice is not None and choice.options.get("moves") == "weighting"
        if weighs and not all(key.endswith("rows") and key != "soft rows" for key in own):
            return "its row weighting needs a linear cost over bits, and hard rows alone"
        return None

    def _unlike_time(self, seconds: float) -> str | None:
        usual = self.solve_time
        if seconds == math.inf or usual / _ALIKE_TIME <= seconds <= usual * _ALIKE_TIME:
            return None
        return f"it was trained for a time limit of {usual:g} s, and this one is {seconds:g} s"

    def write(self) -> None:
        content = {"format": FORMAT, "version": VERSION} | vars(self)
        del content["path"]
        content["choice"] = self.choice and asdict(self.choice)
        if self.policy is not None:
            name, weights = self.policy
            content["policy"] = [name, json.loads(LEARNERS[name].json.text_of(weights))]
        files.write_text(self.path, json.dumps(content) + "\n")

    @classmethod
    def read(cls, path: Path) -> Self:
        data = files.read_bytes(path)
        with refusing(path, "a checkpoint of auto"):
            content = json.loads(data)
            if content["version"] == 1:
                content |= {"version": VERSION, "profiles": []}
            require_format(content, FORMAT, VERSION)
            own = {each.name: content[each.name] for each in fields(cls) if each.name != "path"}
            return cls(**own, path=path)._checked()

    def _checked(self) -> Self:
        """Turns what JSON gave into what the fields promise."""
        least, most = self.sizes = [int(each) for each in self.sizes]
        if not (0 < self.solve_time < math.inf and least <= most and " ".join(self.kinds)):
            raise ValueError("solve_time, sizes or kinds is out of range")
        self.profiles = [{key: float(each[key]) for key in each} for each in self.profiles]
        if not isinstance(self.progress, dict):
            raise ValueError("its progress is no object")
        if self.policy is not None:
            name, content = self.policy
            if name not in LEARNERS or not hasattr(LEARNERS[name].json, "parse"):
                raise ValueError(f"{name!r} is no learner that auto trains")
            self.policy = name, LEARNERS[name].json.parse(content)
        if self.choice is not None:
            self.choice = choice = Choice(**self.choice)  # type: ignore[arg-type]
            if choice.solver not in METHODS:
                raise ValueError(f"{choice.solver!r} is no solver here")
            spec = METHODS[choice.solver]
            if not isinstance(choice.options, dict):
                raise ValueError("the options of its choice are no object")
            spec.options.create(choice.options)
            fits = choice.shape in _SHAPES and (choice.shape == "rows") == spec.keeps_rows
            if not (isinstance(choice.form, str) and fits):
                raise ValueError(f"{spec.name} cannot search {choice.form!r}")
            if choice.own_policy and (self.policy or [None])[0] != choice.solver:
                raise ValueError(f"it has no policy for {choice.solver}")
        return self

"""What `train(problems, "auto")` learned, and its file. That is JSON, and names no code."""

import json
import math
import warnings
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from qubo_rl import files
from qubo_rl.errors import SolveWarning
from qubo_rl.policies.actor import Weights
from qubo_rl.policies.stored import Stored
from qubo_rl.policies.weights_file import refusing, require_format
from qubo_rl.problems import Model, Problem
from qubo_rl.solvers.auto.forms import MAIN, Forms
from qubo_rl.solvers.auto.planning import Entrant, Plan
from qubo_rl.solvers.registry import LEARNERS, METHODS

FORMAT, VERSION = "qubo-rl auto plan", 1
_ALIKE = 3  # times the largest size of training, and the smallest over this


def shape_of(forms: Forms, name: str) -> str | None:
    """Which solvers can search a form."""
    if name not in forms:
        return None
    if forms[name].uses_swaps:
        return "swaps"
    problem = forms[name].view.problem
    return "rows" if isinstance(problem, Model) else "shop" if problem.kind == "shop" else "flips"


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
        usual = next((each.options for each in plain.entrants if each.form == self.form), {})
        kept = {key: each for key, each in usual.items() if key in known}
        return Entrant(spec, self.form, kept | self.options, weights if self.own_policy else None)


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
    path: Path = Path()

    def applied(self, plain: Plan, problem: Problem, forms: Forms) -> Plan:
        if (cause := self._unlike(problem, forms)) is not None:
            words = f"{self.path}: {cause}, so plain auto solves it"
            warnings.warn(words, SolveWarning, stacklevel=1)
            return plain
        if (choice := self.choice) is None or not plain.entrants:
            return plain
        weights = None if self.policy is None else Stored(self.path, self.policy[1])
        with_highs = choice.with_highs and plain.with_highs
        return replace(
            plain,
            entrants=(choice.entrant(plain, weights),),
            heat=plain.heat * (with_highs or plain.approximates),
            with_highs=with_highs,
            if_stuck=0,
            checks=plain.checks if choice.form != MAIN else (),
        )

    def _unlike(self, problem: Problem, forms: Forms) -> str | None:
        (least, most), size, choice = self.sizes, problem.num_variables, self.choice
        if problem.kind not in self.kinds:
            return f"it was trained on {' and '.join(self.kinds)}, and this is {problem.kind}"
        if not least / _ALIKE <= size <= most * _ALIKE:
            return f"it was trained on {least:,} to {most:,} variables, and this has {size:,}"
        if choice is not None and shape_of(forms, choice.form) != choice.shape:
            return "this problem lacks the structure of those that it was trained on"
        return None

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
            require_format(content := json.loads(data), FORMAT, VERSION)
            own = {each.name: content[each.name] for each in fields(cls) if each.name != "path"}
            return cls(**own, path=path)._checked()

    def _checked(self) -> Self:
        """Turns what JSON gave into what the fields promise."""
        least, most = self.sizes = [int(each) for each in self.sizes]
        if not (0 < self.solve_time < math.inf and least <= most and " ".join(self.kinds)):
            raise ValueError("solve_time, sizes or kinds is out of range")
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
            spec.options.create(dict(choice.options))
            if not isinstance(choice.form, str) or (choice.shape == "rows" and not spec.keeps_rows):
                raise ValueError(f"{spec.name} cannot search {choice.form!r}")
            if choice.own_policy and (self.policy or [None])[0] != choice.solver:
                raise ValueError(f"it has no policy for {choice.solver}")
        return self

"""What `train(problems, "auto")` learned, and its file. That is JSON, and names no code."""

import json
import math
import warnings
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Self

from qubo_rl.errors import SolveWarning
from qubo_rl.exact.task import TREES
from qubo_rl.job import Job
from qubo_rl.learning.episodes.lns.earlier import Earlier
from qubo_rl.learning.episodes.lns.evidence import Evidence
from qubo_rl.learning.episodes.lns.parts import subject_of
from qubo_rl.learning.episodes.lns.sketch import Sketch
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
_EXACT = (*TREES, "lns")  # in a plain plan, the workers that an exact solver serves
LAST_RESORT = 0.02  # a company that works only where `lns` cannot
_STRANGE = 0.6  # times the least share of known variables in training
_SHAPES = "flips", "swaps", "rows"
_LNS = LEARNERS["lns"].json
# The keys that version 1 lacks.
_NEW: dict[str, Any] = {"profiles": [], "earlier": None, "least_known": 0, "imitated": None}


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
    """One entrant, which gets all the time, but for any that HiGHS takes.

    `lns` has the plain plan's workers beside it, and the solver `auto` is the plain plan itself.
    """

    solver: str
    form: str
    shape: str
    options: dict[str, Any] = field(default_factory=dict)
    with_highs: bool = False
    own_policy: bool = False
    recalls: bool = False  # it starts from the earlier answers
    company: float = 0.0  # the share of the plain plan's workers, beside 1 for `lns`
    before_ppo: bool = False  # its policy is the network that only imitated

    @property
    def takes_policy(self) -> bool:
        is_steered = self.shape != "rows" or "control" in self.options
        return self.solver in LEARNERS and is_steered and self.options.get("control") != "vote"

    def words(self, answers: int) -> str:
        """For a verdict."""
        memory = f"{answers} earlier answers"
        if self.solver == "auto":
            return f"to start the plain plan from {memory}"
        if self.solver == "lns":
            network = "imitates" if self.before_ppo else "PPO tuned, after it had imitated"
            guide = f"a network that {network}" if self.own_policy else "the vote of"
            beside = ", beside the plain plan" if self.company > LAST_RESORT else ""
            return f"to search neighbourhoods that are chosen by {guide} {memory}{beside}"
        tuned = "a trained policy and " if self.own_policy else ""
        start = f", from {memory}" if self.recalls else ""
        return f"to run {self.solver} with {tuned}its own settings{start}"

    def entrant(self, plain: Plan, weights: Stored | None = None) -> Entrant:
        """What the plain plan has worked out for this form stays, such as its temperatures."""
        spec = METHODS[self.solver]
        known = {each.name for each in fields(spec.options)}
        usual = next(
            (
                each.options
                for each in plain.entrants
                if each.form == self.form and each.solver not in _EXACT
            ),
            {},
        )
        usual = {} if self.solver == "lns" else usual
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
    earlier: Earlier | None = None
    least_known: float = 0.0  # of a problem's variables, that the other problems of training had
    imitated: Weights | None = None  # the network of `lns`, before PPO
    path: Path = Path()

    def suits(self, problem: Problem, forms: Forms, seconds: float) -> bool:
        """It warns if not. `seconds` is the time limit, or infinite under steps."""
        cause = self._unlike(problem, forms) or self._unlike_time(seconds) or self._strange(problem)
        if cause is not None:
            words = f"{self.path}: {cause}, so plain auto solves it"
            warnings.warn(words, SolveWarning, stacklevel=1)
        return cause is None

    def recalled(self, job: Job) -> Job:
        """With the earlier answers, where the plan uses them. The user's own start comes first."""
        best, choice = job.search.best, self.choice
        if self.earlier is None or choice is None or not choice.recalls:
            return job
        if best.given is None and (choice.solver != "lns" or choice.company > LAST_RESORT):
            view = subject_of(job.problem)
            sketch = Sketch(view.problem)
            guess = Evidence(sketch, self.earlier.recall(sketch, job.is_blind), None).guess(
                is_whole=True
            )
            best.warm_start(view.lift(guess)[None])
        return replace(job, earlier=self.earlier)

    def applied(self, plain: Plan) -> Plan:
        choice, exact = self.choice, [each for each in plain.entrants if each.solver in _EXACT]
        own = [each for each in plain.entrants if each not in exact and each != ENUMERATION]
        if choice is None or choice.solver == "auto" or not own:
            return plain
        trained = self.imitated if choice.before_ppo else self.policy and self.policy[1]
        weights = Stored(self.path, trained) if trained else None
        share = sum(each.share for each in own if not each.is_warm) or 1
        first = [each for each in plain.entrants if each == ENUMERATION]
        if choice.solver == "lns":
            rest = [
                each for each in own + exact if each.solver != "lns" or choice.company > LAST_RESORT
            ]
            unit = choice.company / sum(each.share for each in rest)
            rest = [each._replace(share=unit * each.share) for each in rest]
            return Plan((*first, choice.entrant(plain, weights), *rest))
        # Without SCIP, our own search would have only a part of the model's states.
        needs_scip = any(each.solver == "scip" for each in exact)
        rest = exact if choice.with_highs or needs_scip else []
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

    def _strange(self, problem: Problem) -> str | None:
        if self.earlier is None or self.choice is None or not self.choice.recalls:
            return None
        known = self.earlier.share_known(subject_of(problem).problem)
        if known >= _STRANGE * self.least_known:
            return None
        return f"its earlier answers know only {known:.0%} of this problem's variables by name"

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
        content["earlier"] = self.earlier and self.earlier.content()
        content["imitated"] = self.imitated and json.loads(_LNS.text_of(self.imitated))
        files.write_text(self.path, json.dumps(content) + "\n")

    @classmethod
    def read(cls, path: Path) -> Self:
        data = files.read_bytes(path)
        with refusing(path, "a checkpoint of auto"):
            content = json.loads(data)
            if content["version"] == 1:
                content |= {"version": VERSION} | _NEW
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
        stored: Any = self.earlier
        self.earlier = None if stored is None else Earlier.parse(stored)
        self.imitated = None if self.imitated is None else _LNS.parse(self.imitated)
        self.least_known = float(self.least_known)
        if self.choice is not None:
            self.choice = Choice(**self.choice)  # type: ignore[arg-type]
            self._check_choice(self.choice)
        return self

    def _check_choice(self, choice: Choice) -> None:
        if choice.recalls and self.earlier is None:
            raise ValueError("it has no earlier answers")
        if choice.solver == "auto":
            return
        if choice.solver not in METHODS:
            raise ValueError(f"{choice.solver!r} is no solver here")
        spec = METHODS[choice.solver]
        if not isinstance(choice.options, dict):
            raise ValueError("the options of its choice are no object")
        spec.options.create(choice.options)
        fits = (choice.shape == "rows") == spec.keeps_rows or spec.name == "lns"
        if not (isinstance(choice.form, str) and choice.shape in _SHAPES and fits):
            raise ValueError(f"{spec.name} cannot search {choice.form!r}")
        if not 0 <= choice.company < math.inf:
            raise ValueError("its company is out of range")
        has_policy = self.imitated if choice.before_ppo else (self.policy or [None])[0] == spec.name
        if choice.own_policy and not has_policy:
            raise ValueError(f"it has no policy for {choice.solver}")

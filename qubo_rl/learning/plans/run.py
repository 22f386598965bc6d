"""One run: search the plans, train the best one's policy, search on, and judge the winner."""

import math
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from qubo_rl.cluster.launcher import launch
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError, SolveWarning
from qubo_rl.job import Job
from qubo_rl.learning.plans.options import AutoRun, AutoTraining
from qubo_rl.learning.plans.space import Space
from qubo_rl.learning.plans.trials import INSTANCES, Trials
from qubo_rl.learning.plans.verdict import TIMES, Standing, gap, verdict
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.learning.policies.weights_file import refusing
from qubo_rl.learning.ppo import instances
from qubo_rl.learning.ppo.config import ProblemConfig, TrainConfig, ValidationConfig
from qubo_rl.learning.ppo.keywords import yaml_of
from qubo_rl.models.modelling import as_model, has_rows
from qubo_rl.problems import Array, Problem, Qubo
from qubo_rl.search import Budget, Search
from qubo_rl.solvers import auto
from qubo_rl.solvers.auto.describing import features
from qubo_rl.solvers.auto.forms import Forms, forms_of
from qubo_rl.solvers.auto.learned import Choice, Learned, shape_of
from qubo_rl.solvers.auto.planning import Plan, plan
from qubo_rl.solvers.auto.profiles import are_alike, profile_of
from qubo_rl.solvers.registry import LEARNERS
from qubo_rl.system import files

CHECKPOINT = "auto.json"
# Where each stage ends, as shares of the time before the verdict.
_FIRST_SEARCH, _POLICY, _SECOND_SEARCH = 0.4, 0.65, 0.82
_FINALISTS = 4
_HELD, _FEWEST_HELD, _VERDICT = 16, 4, 0.2  # instances; and the most of the time, for more than few
_FEWEST_SOLVES = 80  # that a run must have time for
_LEAST_POLICY = 5.0  # seconds, below which starting a policy's training would take them all
_POLICY_RATE = 1e-3  # a trained start takes smaller steps than a new one
_CANNOT_RUN = [math.inf, math.inf]


class _Interrupted(Exception): ...


class PlanTraining:
    def __init__(self, config: TrainConfig, problems: Any, folder: Path) -> None:
        assert isinstance(config.solver, AutoTraining)
        self._config, self._seconds = config, config.solver.solve_time
        self._limit, trainer = _time_limit(config, self._seconds), config.trainer
        self._hardware = Hardware(trainer.accelerator, trainer.backend, trainer.threads)
        each = (1 + sum(TIMES)) * self._seconds
        wanted = int(np.clip(_VERDICT * self._limit / each, _FEWEST_HELD, _HELD))
        self._source, self._tuned_on, self._held = instances.split(
            config.problem, problems, config.validation.instances, (_FEWEST_HELD, wanted), INSTANCES
        )
        self._searching = self._limit - each * len(self._held)
        if self._searching < self._limit / 2:
            raise InputError("the verdict would take most of the time; lower validation.instances")
        self._stop = Search.of(Qubo([]), Budget(steps=1)).stop  # a clock that hears Ctrl-C
        self._learned = self._start(folder)
        self._progress, self._rng = self._learned.progress, np.random.default_rng(config.seed)

    def _start(self, folder: Path) -> Learned:
        config, path, seen = self._config, folder / CHECKPOINT, self._tuned_on + self._held
        sizes = [int(each.num_variables) for each in seen]
        kinds = sorted({each.kind for each in seen})
        learned = Learned(self._seconds, kinds, [min(sizes), max(sizes)], path=path)
        mains = [as_model(each).problem for each in seen if has_rows(each)]
        learned.profiles = [profile_of(each) for each in mains]
        learned.progress = {"seconds": 0, "sizes": sizes, "plain": [], "trials": []}
        if config.resume is not None:
            saved = Learned.read(Path(config.resume))
            if (saved.solve_time, saved.progress.get("sizes")) != (self._seconds, sizes):
                cause = "it is of other problems or another solve_time; repeat that run's overrides"
                raise InputError(f"{config.resume}: {cause}")
            if not all(any(are_alike(a, b) for b in learned.profiles) for a in saved.profiles):
                raise InputError(
                    f"{config.resume}: it is of other models; repeat that run's overrides"
                )
            with refusing(Path(config.resume), "a checkpoint that can be resumed"):
                _check_progress(saved.progress)
            learned = replace(saved, path=path, profiles=learned.profiles)
            self._stop.add_seconds(saved.progress["seconds"])
        if path.exists() and not (config.resume and path.samefile(config.resume)):
            raise InputError(f"{path} exists; resume from it, or choose another output_dir")
        files.make_folder(folder)
        files.write_text(folder / "config.yaml", yaml_of(config))
        return learned

    def run(self) -> AutoRun:
        learned, gained, was_interrupted = self._learned, False, False
        bar = "{percentage:3.0f}%|{bar}| {desc}"
        with (
            tqdm(total=self._limit, leave=False, disable=None, bar_format=bar) as self._bar,
            self._stop.running(),
        ):
            try:
                choice, policy = self._search(), self._policy
                gaps, feasible = self._on_held_out(choice)
                gained, learned.verdict = verdict(gaps, self._seconds, feasible)
                learned.choice, learned.policy = choice if gained else None, policy
                words = learned.verdict
            except _Interrupted:
                was_interrupted = True
                state = "is plain auto" if learned.choice is None else "keeps its earlier plan"
                words = f"Stopped before the verdict, so the checkpoint {state}. Resume from it."
            self._save()
        return AutoRun(learned.path, words, gained, was_interrupted, self._progress["trials"])

    def _search(self) -> Choice:
        self._policy, self._stage = self._learned.policy, "plain auto"
        plain, forms = self._progress["plain"], [self._forms(each) for each in self._tuned_on]
        plain += [self._standing(each, None) for each in self._tuned_on[len(plain) :]]
        usual = self._plain_plan(self._tuned_on[0])
        space = Space(
            forms,
            any(
                each.solver == "highs" and "if_stuck" not in each.options for each in usual.entrants
            ),
        )
        if not len(space):
            raise InputError("these problems are not of one kind, so no one plan suits them")
        with refusing(self._learned.path, "a checkpoint that can be resumed"):
            trials = Trials(space, self._progress["trials"], self._config.seed)
        self._try_plans(trials, _FIRST_SEARCH)
        self._train_policy(trials)
        self._try_plans(trials, _SECOND_SEARCH)
        return self._winner([trials.choice_of(row) for row in trials.ranked()[:_FINALISTS]])

    def _try_plans(self, trials: Trials, until: float) -> None:
        def gap_on(choice: Choice, at: int) -> float:
            own = self._standing(self._tuned_on[at], choice)
            return 1.0 if own == _CANNOT_RUN else gap(own, self._progress["plain"][at])

        while self._left(until) > 0 or not trials.rows:
            gain = max((-np.mean(row["gaps"]) for row in trials.ranked()[:1]), default=0)
            self._stage = f"plan {len(trials.rows) + 1}; the best so far gains {gain:.3%}"
            trials.run_one(gap_on, self._policy and self._policy[0])
            self._save()

    def _train_policy(self, trials: Trials) -> None:
        """That of the best plan which can take one. Its plan is then tried with it."""
        from qubo_rl.learning.ppo.run import Training

        steered = (row for row in trials.ranked() if trials.choice_of(row).takes_policy)
        row, seconds = next(steered, None), self._left(_POLICY)
        if row is None or seconds < _LEAST_POLICY:
            return
        choice = trials.choice_of(row)
        if self._policy is not None and self._policy[0] != choice.solver:
            return  # the trials so far rest on the policy of an earlier part of this run
        kind, given = LEARNERS[choice.solver], choice.entrant(self._plain_plan(self._tuned_on[0]))
        known = {each.name for each in fields(kind.OPTIONS)}
        options = {key: each for key, each in given.options.items() if key in known}
        folder, start = self._learned.path.with_name(f"policy-{self._stop.seconds:.0f}"), "shipped"
        if self._policy is not None:
            files.make_folder(folder)
            start = str(folder / "start.json")
            files.write_text(Path(start), kind.json.text_of(self._policy[1]))
        config = replace(
            self._config,
            time_limit=seconds,
            init=start,
            resume=None,
            output_dir=str(folder),
            solver=kind.OPTIONS(**options, learning_rate=_POLICY_RATE),
            problem=ProblemConfig(),
            validation=ValidationConfig(),
        )
        self._stage = f"training the policy of {choice.solver}"
        training = Training(kind, config, lambda rng: self._in_form(choice, rng))
        training.search.hooks.progress.append(self._show)
        training.run(folder, fork=True)
        self._policy = choice.solver, kind.json.read(folder / "policy.json")
        if self._learned.choice is None:
            self._learned.policy = self._policy
        trials.try_next(row["params"] | {"own policy": True})
        self._check(training.search.stop.reason)

    def _in_form(self, choice: Choice, rng: np.random.Generator) -> Problem:
        forms = self._forms(self._source(rng))
        if (
            shape_of(forms, choice.form) != choice.shape
            or not forms[choice.form].view.problem.num_variables
        ):
            forms = self._forms(self._tuned_on[0])
        return forms[choice.form].view.problem

    def _winner(self, finalists: list[Choice]) -> Choice:
        """The trials' best was lucky, as like as not, so the leaders meet again."""
        self._stage, gaps = "a final among the best plans", np.zeros(len(finalists))
        while self._left(1) > self._seconds * len(finalists) and len(finalists) > 1:
            problem = self._source(self._rng)
            standings = [self._standing(problem, each) for each in finalists]
            gaps += [1 if each == _CANNOT_RUN else gap(each, min(standings)) for each in standings]
        return finalists[int(np.argmin(gaps))]

    def _on_held_out(self, choice: Choice) -> tuple[Array, Array]:
        """The arguments of `verdict`."""
        self._stage, gaps, feasible = "the verdict, on held-out instances", [], []
        for problem in self._held:
            own = self._standing(problem, choice)
            plain = [self._standing(problem, None, times) for times in TIMES]
            gaps.append([1 if own == _CANNOT_RUN else gap(own, each) for each in plain])
            feasible.append([own[0] == 0, plain[0][0] == 0])
        return np.array(gaps, dtype=np.float64), np.array(feasible)

    def _standing(self, problem: Problem, choice: Choice | None, times: float = 1) -> Standing:
        self._show()
        self._check(None)
        size, seed = problem.num_variables, int(self._rng.integers(2**32))
        learned = Learned(self._seconds, [problem.kind], [size, size], choice, self._policy)
        search = Search.of(problem, Budget(times * self._seconds))
        job = Job(search, self._hardware, seed, {}, Steering())
        try:
            with warnings.catch_warnings(action="ignore", category=SolveWarning):
                search.stop.abortably(lambda: auto.follow(job, learned))
        except InputError:
            if choice is None:
                raise
            return _CANNOT_RUN  # as weighting cannot, on a quadratic model
        self._check(search.stop.reason)
        found = search.result(auto.SPEC.name, seed)
        if found.objective is None:
            return [float(problem.violation(found.x)) or 1.0, float(found.energy)]
        return [0.0, float(found.objective) * (1 if problem.sense == "min" else -1)]

    def _forms(self, problem: Problem) -> Forms:
        return forms_of(problem, Search.of(problem, Budget(self._seconds)).stop, self._hardware)

    def _plain_plan(self, problem: Problem) -> Plan:
        seen = features(problem, self._forms(problem), self._hardware)
        return plan(seen, Budget(self._seconds))

    def _left(self, until: float) -> float:
        return until * self._searching - self._stop.seconds

    def _check(self, reason: str | None) -> None:
        if "interrupt" in (reason, self._stop.reason):
            raise _Interrupted

    def _show(self) -> None:
        self._bar.set_description_str(self._stage, refresh=False)
        self._bar.update(min(self._stop.seconds, self._limit) - self._bar.n)

    def _save(self) -> None:
        self._progress["seconds"] = self._stop.seconds
        self._learned.write()


def _check_progress(progress: dict[str, Any]) -> None:
    standings = np.array(progress["plain"], dtype=np.float64).reshape(len(progress["plain"]), 2)
    gaps = [np.array(row["gaps"], dtype=np.float64) for row in progress["trials"]]
    is_sound = (
        0 <= progress["seconds"] < math.inf
        and all(isinstance(progress[key], list) for key in ("plain", "trials"))
        and np.isfinite(standings).all()
        and all(each.ndim == 1 and 0 < len(each) <= INSTANCES for each in gaps)
        and all(np.isfinite(each).all() for each in gaps)
    )
    if not is_sound:
        raise ValueError("its progress is damaged")


def _time_limit(config: TrainConfig, solve_time: float) -> float:
    plain = TrainConfig()
    for key in "steps", "total_steps", "target", "init", "network", "wrappers":
        if getattr(config, key) != getattr(plain, key):
            raise InputError(f"auto trains against the clock, from the packaged policies: no {key}")
    # On a CPU, its policy's further ranks are forks. On CUDA they would run the whole command.
    has_gpus = config.trainer.accelerator != "cpu" and config.trainer.devices > 1
    if has_gpus or config.trainer.num_nodes > 1 or launch() is not None:
        raise InputError("auto is trained in one process, as it times its solves")
    limit = config.time_limit or 0
    least = _FEWEST_SOLVES * solve_time
    if limit < least:
        raise InputError(f"for solves of {solve_time:g} s, time_limit must be at least {least:g}")
    return limit

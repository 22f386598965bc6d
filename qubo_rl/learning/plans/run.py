"""One run: learn from the answers, search the plans, train a policy, and judge the winner."""

import contextlib
import math
import warnings
from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from qubo_rl.cluster.launcher import launch
from qubo_rl.engines.hardware import Hardware
from qubo_rl.errors import InputError, SolveWarning
from qubo_rl.learning.episodes.lns.earlier import Earlier
from qubo_rl.learning.episodes.lns.parts import subject_of
from qubo_rl.learning.plans.answers import Answers
from qubo_rl.learning.plans.contest import Contest, gap_of
from qubo_rl.learning.plans.journal import Journal
from qubo_rl.learning.plans.options import AutoRun, AutoTraining
from qubo_rl.learning.plans.solves import Interrupted, Solves, standing_of
from qubo_rl.learning.plans.space import Space
from qubo_rl.learning.plans.trials import INSTANCES, Trials
from qubo_rl.learning.plans.verdict import TIMES, Verdict
from qubo_rl.learning.policies.actor import weights_of
from qubo_rl.learning.policies.weights_file import refusing
from qubo_rl.learning.ppo import instances, record
from qubo_rl.learning.ppo.config import LoggerConfig, ProblemConfig, TrainConfig, ValidationConfig
from qubo_rl.learning.ppo.tracking import tracking
from qubo_rl.models.modelling import as_model, has_rows
from qubo_rl.problems import Assignment, Problem, Qubo
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.auto.describing import features
from qubo_rl.solvers.auto.forms import Forms, forms_of
from qubo_rl.solvers.auto.learned import Choice, Learned, shape_of
from qubo_rl.solvers.auto.planning import Plan, plan
from qubo_rl.solvers.auto.profiles import are_alike, profile_of
from qubo_rl.solvers.lns.learner import Lns
from qubo_rl.solvers.registry import LEARNERS
from qubo_rl.system import files

CHECKPOINT = "auto.json"
# Where each stage ends, as shares of the time before the verdict; and with earlier answers.
_STAGES = {"first search": 0.4, "policy": 0.65, "second search": 0.82}
_RECALLING = {
    "answers": 0.52,
    "imitation": 0.57,
    "first search": 0.7,
    "policy": 0.76,
    "second search": 0.82,
}
_OF_PPO = "steps", "total_steps", "iterations", "target", "init", "network", "wrappers"
_FINALISTS = 8
_REMEMBERED = 24  # instances that are drawn, where a function gives them
_HELD, _FEWEST_HELD, _VERDICT = 16, 4, 0.3  # instances; and the most of the time, for more than few
_JUDGED = 16  # instances at equal time, which those of training make up
_FEWEST_SOLVES = 80  # that a run must have time for
_LEAST_POLICY = 5.0  # seconds, below which starting a policy's training would take them all
_POLICY_RATE = 1e-3  # a trained start takes smaller steps than a new one
_PARTS = 6  # in an episode of `lns`


class PlanTraining:
    def __init__(self, config: TrainConfig, problems: Any, folder: Path) -> None:
        assert isinstance(config.solver, AutoTraining)
        self._config, self._seconds = config, config.solver.solve_time
        self._limit, trainer = _time_limit(config, self._seconds), config.trainer
        self._hardware = Hardware(trainer.accelerator, trainer.backend, trainer.threads)
        affordable = _VERDICT * self._limit / _FEWEST_HELD / self._seconds
        self._times = [each for each in TIMES if each <= 4 or 2 * each <= affordable]
        each = (1 + sum(self._times)) * self._seconds
        wanted = int(np.clip(_VERDICT * self._limit / each, _FEWEST_HELD, _HELD))
        self._source, self._known, self._held = instances.split(
            config.problem,
            problems,
            config.validation,
            (_FEWEST_HELD, wanted),
            _REMEMBERED,
        )
        self._tuned_on = [self._known[-1 - at % len(self._known)] for at in range(INSTANCES)]
        spare = min(_JUDGED - len(self._held), int(affordable / 4))
        self._others = self._known[:-INSTANCES][: max(spare, 0)]
        self._searching = (
            self._limit - each * len(self._held) - 2 * self._seconds * len(self._others)
        )
        if self._searching < self._limit / 2:
            raise InputError("the verdict would take most of the time; lower validation.instances")
        self._stop = Search.of(Qubo([]), Budget(steps=1)).stop  # a clock that hears Ctrl-C
        self._learned = self._start(folder)
        files.write_text(folder / record.FILE, record.repeatable(config, "auto", problems))
        self._progress, self._stage = self._learned.progress, ""
        self._answers: Answers | None = None
        self._solves = Solves(self._stop, config.seed, self._show)
        self._contest = Contest(self._solves, self._hardware, self._learned)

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
            if saved.progress.get("recalls") and saved.earlier is None:
                raise InputError(
                    f"{config.resume}: it ended with no use for its answers; start anew"
                )
            self._stop.add_seconds(saved.progress["seconds"])
        if path.exists() and not (config.resume and path.samefile(config.resume)):
            raise InputError(f"{path} exists; resume from it, or choose another output_dir")
        files.make_folder(folder)
        return learned

    def run(self) -> AutoRun:
        learned, gained, score = self._learned, False, None
        bar = "{percentage:3.0f}%|{bar}| {desc}"
        with (
            tracking(self._config, "auto", learned.path.parent, [CHECKPOINT]) as loggers,
            tqdm(total=self._limit, leave=False, disable=None, bar_format=bar) as self._bar,
            self._stop.running(),
            _without_fallback_warnings(),
        ):
            self._journal = Journal(loggers)
            try:
                self._remember()
                choice = self._search()
                gained, words, score = self._judge(choice)
                learned.choice, learned.policy = choice if gained else None, self._contest.policy
                learned.verdict = words
                if not (gained and choice.recalls):
                    learned.earlier = None  # the user's answers are kept only where they are used
            except Interrupted:
                state = "is plain auto" if learned.choice is None else "keeps its earlier plan"
                words = f"Stopped before the verdict, so the checkpoint {state}. Resume from it."
            self._save()
        return AutoRun(learned.path, words, gained, score is None, score, self._progress["trials"])

    def _remember(self) -> None:
        """Find the answers, and imitate them, unless they say nothing of each other."""
        from qubo_rl.solvers.lns.imitation import imitate

        learned, progress, self._stage = self._learned, self._progress, "finding answers"
        if progress["plain"] or any(isinstance(each, Assignment) for each in self._known):
            return
        self._space()  # which refuses problems that are not of one kind
        answers = Answers(self._known, self._solves, self._hardware)
        if not answers.find(_RECALLING["answers"] * self._searching - self._stop.seconds, True):
            return
        self._stage, self._answers, solved = "imitating the answers", answers, answers.solved
        earlier, network = Earlier.of(solved), Lns().network(self._config.seed)
        self._contest.keep, began = answers.keep, self._stop.seconds
        seconds = (_RECALLING["imitation"] - _RECALLING["answers"]) * self._searching
        # The trials would flatter a network that had been shown the answers to their instances.
        unseen = [subject_of(each).problem for each in self._tuned_on]
        shown = [each for each in solved if each.sketch.problem not in unseen] or solved
        imitate(network, shown, earlier, self._config.seed, lambda: self._spent(began, seconds))
        learned.earlier, learned.imitated = earlier, weights_of(network)
        learned.least_known = answers.least_known()
        # Plain `auto` may have no answer, beside which all plans would look alike.
        best = [answers.best[self._known.index(each)] for each in self._tuned_on]
        progress["plain"] += map(standing_of, self._tuned_on, best)
        progress["recalls"] = True
        self._save()

    def _spent(self, began: float, seconds: float) -> float:
        self._solves.check()
        return (self._stop.seconds - began) / seconds

    def _space(self) -> Space:
        usual = self._plain_plan(self._tuned_on[0]).entrants
        may_use_highs = any(each.solver == "highs" and not each.options for each in usual)
        recalls_in = self._seconds if self._progress.get("recalls") else None
        space = Space([self._forms(each) for each in self._tuned_on], may_use_highs, recalls_in)
        if not len(space):
            raise InputError("these problems are not of one kind, so no one plan suits them")
        return space

    def _search(self) -> Choice:
        self._stage = "plain auto"
        plain, space = self._progress["plain"], self._space()
        plain += [self._contest.standing(each, None) for each in self._tuned_on[len(plain) :]]
        with refusing(self._learned.path, "a checkpoint that can be resumed"):
            trials = Trials(space, self._progress["trials"], self._config.seed)
        self._try_plans(trials, "first search")
        self._train_policy(trials)
        self._try_plans(trials, "second search")
        self._stage = "a final among the best plans"
        finalists = trials.finalists(_FINALISTS)
        draw = partial(self._source, self._solves.rng)
        return self._contest.winner(finalists, draw, partial(self._left, "final"))

    def _try_plans(self, trials: Trials, until: str) -> None:
        def gaps_on(choice: Choice, places: range) -> list[float]:
            standings = self._contest.standings([(self._tuned_on[at], choice) for at in places])
            return list(map(gap_of, standings, (self._progress["plain"][at] for at in places)))

        while self._left(until) > 0 or not trials.rows:
            self._stage = f"trying plan {len(trials.rows) + 1}"
            trials.run_one(gaps_on, self._contest.policy and self._contest.policy[0])
            self._journal.trial(trials.rows, self._stop.seconds)
            self._save()

    def _train_policy(self, trials: Trials) -> None:
        """That of the best plan which can take one. Its plan is then tried with it."""
        from qubo_rl.learning.ppo.run import Training

        steered = (row for row in trials.ranked() if trials.choice_of(row).takes_policy)
        row, seconds = next(steered, None), self._left("policy")
        if row is None or seconds < _LEAST_POLICY:
            return
        choice = trials.choice_of(row)
        if self._contest.policy is not None and self._contest.policy[0] != choice.solver:
            return  # the trials so far rest on the policy of an earlier part of this run
        kind, given = LEARNERS[choice.solver], choice.entrant(self._plain_plan(self._tuned_on[0]))
        known = {each.name for each in fields(kind.OPTIONS)}
        options = {key: each for key, each in given.options.items() if key in known}
        folder, start = self._learned.path.with_name(f"policy-{self._stop.seconds:.0f}"), "shipped"
        weights = self._learned.imitated if kind is Lns else None
        weights = self._contest.policy[1] if self._contest.policy else weights
        if weights is not None:
            files.make_folder(folder)
            start = str(folder / "start.json")
            files.write_text(Path(start), kind.json.text_of(weights))
        if kind is Lns:
            options["length"] = _PARTS
        config = replace(
            self._config,
            time_limit=seconds,
            init=start,
            resume=None,
            output_dir=str(folder),
            solver=kind.OPTIONS(**options, learning_rate=_POLICY_RATE),
            problem=ProblemConfig(),
            validation=ValidationConfig(control_every=0),
            logger=LoggerConfig("none" if self._config.logger.kind == "none" else "csv"),
            loggers=[],
        )
        self._stage = f"training the policy of {choice.solver}"
        training = Training(kind, config, lambda rng: self._in_form(choice, rng))
        if isinstance(training.learner, Lns):
            training.learner.earlier = self._learned.earlier
        training.search.hooks.progress.append(self._show)
        training.run(folder, fork=True)
        self._contest.policy = choice.solver, kind.json.read(folder / "policy.json")
        if self._learned.choice is None:
            self._learned.policy = self._contest.policy
        trials.try_next(row["params"] | {"own policy": True})
        self._solves.check(training.search.stop.reason)

    def _in_form(self, choice: Choice, rng: np.random.Generator) -> Problem:
        if choice.solver == Lns.name:
            return self._source(rng)
        forms = self._forms(self._source(rng))
        if (
            shape_of(forms, choice.form) != choice.shape
            or not forms[choice.form].view.problem.num_variables
        ):
            forms = self._forms(self._tuned_on[0])
        return forms[choice.form].view.problem

    def _judge(self, choice: Choice) -> Verdict:
        self._stage = "the verdict, on held-out instances"
        found = self._contest.judge(choice, self._held, self._others, self._times)
        self._journal.verdict(found, len(self._progress["trials"]))
        if found.gained and choice.recalls and self._answers is not None:
            self._stage = "remembering the held-out answers too"
            self._answers.improve(self._held, self._limit - self._stop.seconds)
            self._learned.earlier = self._answers.earlier()
        return found

    def _forms(self, problem: Problem) -> Forms:
        return forms_of(problem, Search.of(problem, Budget(self._seconds)).stop, self._hardware)

    def _plain_plan(self, problem: Problem) -> Plan:
        seen = features(problem, self._forms(problem), self._hardware)
        return plan(seen, Budget(self._seconds))

    def _left(self, stage: str) -> float:
        ends = _RECALLING if self._progress.get("recalls") else _STAGES
        return ends.get(stage, 1) * self._searching - self._stop.seconds

    def _show(self) -> None:
        self._bar.set_description_str(self._stage, refresh=False)
        self._bar.update(min(self._stop.seconds, self._limit) - self._bar.n)

    def _save(self) -> None:
        self._progress["seconds"] = self._stop.seconds
        self._learned.write()


@contextlib.contextmanager
def _without_fallback_warnings() -> Iterator[None]:
    """A plan that does not suit an instance only scores as plain `auto` there."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*so plain auto solves it", SolveWarning)
        yield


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
    for key in _OF_PPO:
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

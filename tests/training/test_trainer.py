"""What the trainer leaves open: callbacks, loggers, a loss, budgets, and its record."""

import csv
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from hydra.experimental.callback import Callback as HydraCallback
from lightning.pytorch import Callback
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger

import qubo_rl
from qubo_rl import InputError, generate
from qubo_rl.learning.policies import checkpoint
from qubo_rl.solvers.guided import Guided

QUICK = {"sweeps": 12, "episodes": 2, "replicas": 4}
KEYS = "solver=guided", "problem.size=20", *(f"solver.{key}={own}" for key, own in QUICK.items())


@pytest.fixture(autouse=True)
def folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, size in ("small", 20), ("large", 40):
        Path(name).mkdir()
        for seed in range(3):
            qubo_rl.write(generate("scale-free", size, seed), f"{name}/{seed}.mc")


def train(problems="small", **more):
    return qubo_rl.train(problems, "guided", **QUICK | {"output_dir": "run"} | more)


def rows_in(folder):
    (path,) = Path(folder).rglob("metrics.csv")
    return list(csv.DictReader(path.read_text().splitlines()))


def weights(folder):
    return checkpoint.load(Path(folder, "last.ckpt"), Guided).weights(latest=True)["rule.weight"]


class Frozen(qubo_rl.PPO):
    def __init__(self, *arguments, mark=1):
        super().__init__(*arguments)
        self.mark = mark

    def loss(self, batch):
        self.log("mine/mark", self.mark)
        return 0 * super().loss(batch)


class Counting(Callback):
    def __init__(self, last=None):
        self.last = last

    def on_train_batch_end(self, trainer, module, *_):
        module.log("mine/twice", 2 * trainer.callback_metrics["policy/reward"])
        trainer.should_stop |= module.iteration == self.last


class Scores(HydraCallback):
    def on_job_end(self, config, job_return, **_):
        Path(f"score-{config.seed}").write_text(str(job_return.return_value))


def test_iterations_are_a_budget_that_counts_across_a_resume():
    first = train(iterations=3)
    assert [row["step"] for row in first.metrics] == [1, 2, 3]
    assert first.metrics[-1]["ppo/learning_rate"] == pytest.approx(3e-5)
    with pytest.raises(InputError, match="3 iterations"):
        train(iterations=3, resume=first.checkpoint)
    assert [row["step"] for row in train(iterations=5, resume=first.checkpoint).metrics] == [4, 5]


def test_early_stopping_ends_a_run_that_no_longer_gains_on_a_set_of_its_own(monkeypatch):
    sizes, episodes = set(), Guided.episodes

    def watched(self, search, hardware):
        sizes.add((search.problem.num_variables, search.stop.budget.time_limit is None))
        return episodes(self, search, hardware)

    monkeypatch.setattr(Guided, "episodes", watched)
    run = train(
        time_limit=600,
        module=Frozen,
        validation={"path": Path("large"), "every": 2, "control_every": 0},
        callbacks=[EarlyStopping("validation/score", patience=2)],
    )
    assert (len(run.metrics), sizes) == (6, {(20, False), (40, True)})
    assert run.score == run.metrics[-1]["validation/score"]
    assert checkpoint.load(run.checkpoint, Guided).progress.iteration == 6
    assert not weights("run").any()


def test_a_callback_logs_to_every_logger_and_may_stop_the_run():
    loggers = [CSVLogger("one"), CSVLogger("other")]
    keeping = ModelCheckpoint("kept", monitor="mine/twice", every_n_train_steps=1)
    run = train(
        iterations=9, callbacks=[Counting(3), keeping], logger=loggers, validation={"instances": 1}
    )
    twice = [2 * row["policy/reward"] for row in run.metrics]
    for folder in "one", "other", "run":
        assert [float(row["mine/twice"]) for row in rows_in(folder)] == pytest.approx(twice)
    assert (len(twice), Path(keeping.best_model_path).exists(), np.isfinite(run.score)) == (
        3,
        True,
        True,
    )


def test_hydra_takes_the_same_and_a_sweeper_gets_the_score(cli):
    own = "tests.training.test_trainer"
    status, _, errors = cli(
        *("train", "--multirun", *KEYS, "seed=0,1", "time_limit=600", "output_dir=sweep"),
        *("validation.path=large", "validation.every=2", "+trainer.max_epochs=1"),
        f"callbacks=[{own}.Counting]",
        f"module={{_target_:{own}.Frozen,mark:7}}",
        "loggers=[{_target_:lightning.pytorch.loggers.CSVLogger,save_dir:mine}]",
        f"+hydra.callbacks.scores._target_={own}.Scores",
    )
    assert status == 0, errors
    rows = rows_in("sweep/1")
    assert ([row["mine/mark"] for row in rows], "mine/twice" in rows[0]) == (["7.0"] * 2, True)
    assert Path("score-1").read_text() == rows[-1]["validation/score"]
    assert len(list(Path("mine").rglob("metrics.csv"))) == 2


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"trainer": {"max_epoch": 1}}, "did you mean 'trainer.max_epochs'"),
        ({"trainer": {"gradient_clip_val": 1}}, "Lightning refuses"),
        ({"callbacks": [EarlyStopping]}, "instances of Lightning's Callback"),
        ({"module": torch.nn.Linear}, "subclass of qubo_rl.PPO"),
        ({"validation": {"path": "large", "instances": 1}}, "takes the place"),
    ],
)
def test_what_the_trainer_cannot_take_is_named(keys, cause):
    with pytest.raises(InputError, match=cause):
        train(iterations=1, **keys)


def test_a_run_repeats_from_its_own_config(cli):
    Path("small").rename(odd := "a\\${oc.env:HOME}")
    train(odd, iterations=3, seed=5, learning_rate=0.01)
    status, _, errors = cli("train", "--config-path", "run", "--config-name", "config")
    assert status == 0, errors
    (again,) = Path("outputs").glob("*/*")
    assert weights("run").any()
    assert np.array_equal(weights(again), weights("run"))


def test_a_repeat_asks_for_what_only_python_had(cli):
    train([generate("maxcut", 20)], iterations=1)
    again = "train", "--config-path=run", "--config-name=config"
    status, _, errors = cli(*again)
    assert (status, "was given problem.path from Python" in errors) == (2, True)
    assert cli(*again, "problem.path=small")[0] == 0


def test_wandb_gets_one_named_run_across_a_resume_and_the_csv_is_written_too(monkeypatch):
    import wandb

    seen, init = [], wandb.init

    def watched(**keywords):
        run = init(**keywords)
        seen.append((run.id, run.name, run.group, run.tags))
        return run

    monkeypatch.setattr(wandb, "init", watched)
    keys = {"logger": "wandb", "logger.offline": True, "logger.tags": ["idea"]}
    first = train(iterations=1, **keys)
    train(iterations=2, resume=first.checkpoint, output_dir="later", **keys)
    assert seen == [(seen[0][0], "guided small, seed 0", "guided small", ("guided", "idea"))] * 2
    assert [row["step"] for each in ("run", "later") for row in rows_in(each)] == ["1", "2"]


def test_the_logs_tell_a_run_that_diverges_from_a_sound_one():
    keys = {"iterations": 12, "validation": {"instances": 2, "every": 6}, "problem": {"size": 100}}
    sound, wild = (
        train(None, learning_rate=rate, sweeps=60, output_dir=str(rate), **keys).metrics
        for rate in (1e-4, 3.0)
    )

    def most(rows, key):
        return max(row[key] for row in rows)

    assert most(wild, "ppo/approx_kl") < 1e-3  # which is why it cannot be relied on
    assert most(sound, "ppo/kl_after") < 0.1 < 1 < most(wild, "ppo/kl_after")
    assert most(wild, "policy/action_std") > 3 * most(sound, "policy/action_std")
    assert wild[-1]["control/excess"] > 0.02 > abs(sound[-1]["control/excess"])
    assert wild[-1]["control/energy"] == sound[-1]["control/energy"]
    assert wild[-1]["validation/chosen_iteration"] == 0
    assert all(row["ppo/grad_norm"] > 0 and row["search/steps_per_second"] > 0 for row in sound)


def test_the_command_builds_a_network_with_its_arguments(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    network = "{_target_:tests.envs.test_instances.Linear,inputs:10,outputs:2}"
    wrapper = "tests.envs.test_instances.Gains"
    keys = f"+network={network}", f"wrappers=[{wrapper}]", "iterations=1", "output_dir=run"
    assert cli("train", *KEYS, *keys)[0] == 0
    flags = "--checkpoint", "run/last.ckpt", "--steps", 12, "--wrappers", f"{{_target_:{wrapper}}}"
    status, output, errors = cli("solve", "large", *flags, "--network", network)
    assert (status, output.count("feasible")) == (0, 3), errors

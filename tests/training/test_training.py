"""`qubo-rl train`, its checkpoints and its logs."""

import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

import qubo_rl
from qubo_rl import InputError, generate
from qubo_rl.learning.api import register_learners
from qubo_rl.learning.ppo.config import TrainConfig
from qubo_rl.learning.ppo.keywords import config_of
from tests.helpers import COMMAND, ROOT, load_checkpoint, metrics

SMALL = ["problem.size=30", "solver.hold=8", "solver.growth=0"]


def train(cli, *overrides):
    status, out, err = cli("train", *overrides)
    assert status == 0, err
    return out


def test_training_on_a_file_saves_its_solution_and_logs(cli):
    cli("generate", "qap", 5, "-o", "p.dat")
    out = train(cli, "problem.path=p.dat", "steps=2000", "output_dir=run")
    solution, rows = json.loads(Path("run/solution.json").read_text()), metrics(Path("run"))
    assert qubo_rl.read("p.dat").decode(solution["x"]).objective == solution["objective"]
    assert f"cost         {solution['objective']}" in out
    assert float(rows[-1]["search/best_energy"]) == solution["energy"]
    assert all(math.isfinite(float(rows[0][f"ppo/{key}"])) for key in ("approx_kl", "value_loss"))
    assert yaml.safe_load(Path("run/config.yaml").read_text())["steps"] == 2000
    assert torch.load("run/last.ckpt", weights_only=True)["version"] == 4
    status, _, err = cli("train", "problem.path=p.dat", "output_dir=run")
    assert (status, "last.ckpt exists" in err) == (2, True)


def test_training_on_a_folder_visits_each_instance(cli):
    Path("set").mkdir()
    Path("set/a.csv").write_text("-1")
    Path("set/b.csv").write_text("-2,0\n0,-2")
    Path("set/README.md").write_text("Two matrices.")
    train(cli, "problem.path=set", *SMALL, "steps=2048", "output_dir=run")
    assert {row["episode/lowest_energy"] for row in metrics(Path("run"))} == {"-1.0", "-4.0"}
    assert not Path("run/solution.json").exists()


def test_a_resumed_run_equals_an_unbroken_one(cli):
    same = [*SMALL, "problem.seed=1"]
    train(cli, *same, "steps=1024", "output_dir=whole")
    train(cli, *same, "steps=512", "output_dir=parts")
    half = load_checkpoint(Path("parts/last.ckpt"))
    resume = [*same, "resume=parts/last.ckpt", "output_dir=parts"]
    assert "count towards the budget" in cli("train", *resume, "steps=512")[2]
    assert "another problem" in cli("train", *resume, "problem.seed=2")[2]
    train(cli, *resume, "steps=1024")
    whole, parts = (load_checkpoint(Path(name, "last.ckpt")) for name in ("whole", "parts"))
    assert not torch.equal(half.policy["actor.weight"], whole.policy["actor.weight"])
    torch.testing.assert_close(parts.policy, whole.policy, rtol=0, atol=0)
    assert parts.progress.best_x.tolist() == whole.progress.best_x.tolist()


def test_a_trained_policy_beats_its_start_on_larger_unseen_instances_without_lightning(cli):
    train(
        cli,
        "problem=spin-glass",
        "problem.size=100",
        "solver.growth=0",
        "steps=40000",
        "output_dir=run",
    )
    for seed in range(3):
        problem, same = generate("spin-glass", 400, seed), {"steps": 2000, "seed": 0}
        trained = qubo_rl.solve(problem, checkpoint="run/last.ckpt", **same)
        untrained = qubo_rl.solve(problem, "rla", learn=False, **same)
        assert np.mean(trained.replica_energies) < np.mean(untrained.replica_energies)
    script = (
        "import sys, qubo_rl; qubo_rl.solve([[-1]], checkpoint='run/last.ckpt', steps=99);"
        "print([name for name in sys.modules if 'lightning' in name or 'rl.training' in name])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_the_paper_experiment_is_table_1_and_trains(cli, backend):
    solver = yaml.safe_load(train(cli, "experiment=rla_paper", "--cfg", "job"))["solver"]
    table = {"learning_rate": 3e-4, "replicas": 256, "rollout": 2048, "epochs": 10, "gamma": 1}
    table |= {"minibatches": 64, "gae_lambda": 0.95, "clip": 0.2, "hold": 1, "hidden": [256, 256]}
    assert {key: solver[key] for key in table} == table
    # 65 samples in 64 minibatches: all but one of them hold a single sample.
    small = ["solver.replicas=1", "solver.rollout=65", "solver.epochs=1", "problem.size=8"]
    small += ["problem.seed=0", f"trainer.backend={backend}"]
    train(cli, "experiment=rla_paper", *small, "steps=130", "output_dir=run")
    rows = metrics(Path("run"))
    assert [row["search/policy_calls"] for row in rows] == ["65", "130"]
    assert [row["search/flips"] for row in rows] == ["65", "130"]
    assert all(math.isfinite(float(row["ppo/policy_loss"])) for row in rows)


def test_the_papers_flips_are_shared_among_the_ranks_unless_steps_are_given():
    register_learners()

    def budget(**keys):
        config = config_of("train", TrainConfig, {"experiment": "rla_paper"} | keys)
        return config.steps, config.time_limit

    assert budget() == (5 * 10**8 // 256, None)
    assert budget(trainer={"devices": 3}) == (5 * 10**8 // 768 + 1, None)
    assert budget(trainer={"devices": 2, "num_nodes": 2}, time_limit=60) == (488_282, 60)
    assert budget(trainer={"devices": 3}, steps=9) == (9, None)


def test_a_sweep_gives_each_job_its_folder(cli):
    train(cli, "--multirun", *SMALL, "steps=128", "solver.clip=0.1,0.3", "output_dir=sweep")
    assert [load_checkpoint(Path(f"sweep/{job}/last.ckpt")).options.clip for job in "01"] == [
        0.1,
        0.3,
    ]


def test_an_offline_wandb_run_holds_the_config_the_metrics_and_the_checkpoint(
    tmp_path, monkeypatch
):
    for name in ("CACHE", "CONFIG", "DATA"):
        monkeypatch.setenv(f"WANDB_{name}_DIR", str(tmp_path / name))
    overrides = [*SMALL, "problem.seed=0", "steps=512", "logger=wandb", "logger.offline=true"]
    subprocess.run([*COMMAND, "train", *overrides, "output_dir=run"], cwd=tmp_path, check=True)
    records = wandb_records(next(tmp_path.glob("run/wandb/offline-run-*/*.wandb")))
    rows = [
        {
            item.key or "/".join(item.nested_key): json.loads(item.value_json)
            for item in record.history.item
        }
        for record in records
        if record.HasField("history")
    ]
    solution = json.loads((tmp_path / "run" / "solution.json").read_text())
    assert len(rows) == 4
    assert rows[-1]["search/best_energy"] == solution["energy"]
    assert {"ppo/approx_kl", "ppo/entropy", "ppo/explained_variance"} <= set(rows[0])
    config = {item.key: item.value_json for record in records for item in record.run.config.update}
    assert json.loads(config["solver"])["hold"] == 8
    stored = {entry.path for record in records for entry in record.artifact.manifest.contents}
    assert stored == {"last.ckpt", "solution.json"}
    # Nothing that a sync needs is outside the run's folder, or a link to somewhere else.
    folder = next(tmp_path.glob("run/wandb/offline-run-*/files")).resolve()
    staged = {each.local_path for record in records for each in record.artifact.manifest.contents}
    assert staged == {str(folder / name) for name in stored}
    assert stored <= {each.path for record in records for each in record.files.files}
    assert not any((folder / name).is_symlink() for name in stored)
    assert (folder / "last.ckpt").read_bytes() == (tmp_path / "run" / "last.ckpt").read_bytes()


def wandb_records(path):
    """A run file is a LevelDB log: a header, then blocks of 32 KiB of framed protobuf."""
    from wandb.proto.wandb_internal_pb2 import Record

    data, at, pending, records = path.read_bytes(), 7, b"", []
    while at + 7 <= len(data):
        length, kind = int.from_bytes(data[at + 4 : at + 6], "little"), data[at + 6]
        pending += data[at + 7 : at + 7 + length]
        if kind in (1, 4):  # a whole record, or the last part of one
            records.append(Record.FromString(pending))
            pending = b""
        at += 7 + length
        at += -at % 32768 if -at % 32768 < 7 else 0
    return records


VERSION_1 = ROOT / "tests" / "data" / "rla-v1.ckpt"


def test_a_checkpoint_of_version_1_solves_and_resumes(cli):
    result = qubo_rl.solve(generate("spin-glass", 50), checkpoint=VERSION_1, steps=2000, seed=0)
    assert (
        result.objective
        == qubo_rl.solve(generate("spin-glass", 50), "maxmin", steps=10**5).objective
    )
    saved = load_checkpoint(VERSION_1)
    more = f"steps={saved.progress.work['steps'] + 1024}"
    train(cli, "problem=spin-glass", f"resume='{VERSION_1}'", more, "output_dir=run")
    assert load_checkpoint(Path("run/last.ckpt")).progress.iteration > saved.progress.iteration


class Touch:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_wrong_checkpoints_are_refused_and_nothing_in_them_runs(tmp_path):
    good, path = torch.load(VERSION_1, weights_only=True), tmp_path / "wrong.ckpt"
    for content, cause in [
        ({"state_dict": {}}, "not a qubo-rl checkpoint"),
        (good | {"version": 99}, "version 99"),
        (good | {"algorithm": "other"}, "is for other"),
        (good | {"policy": {}}, "damaged"),
        (good | {"policy": Touch(tmp_path / "ran")}, "other than tensors"),
    ]:
        torch.save(content, path)
        with pytest.raises(InputError, match=cause):
            qubo_rl.solve([[1]], checkpoint=path)
    assert not (tmp_path / "ran").exists()
    path.write_bytes(VERSION_1.read_bytes()[:2000])
    with pytest.raises(InputError, match="cannot read it"):
        load_checkpoint(path)
    with pytest.raises(InputError, match="trained with features"):
        qubo_rl.solve([[1]], checkpoint=VERSION_1, features=["mean"])


def test_a_kill_at_any_write_leaves_a_run_that_resumes_and_its_best_solution(cli, monkeypatch):
    """A kill leaves the folder as it stands, so a copy from before each rename is one."""
    same, copies, replace = [*SMALL, "problem.seed=1", "save_every=0"], [], Path.replace

    def copying(draft, target):
        if Path("run/last.ckpt").exists():
            copies.append(shutil.copytree("run", f"killed{len(copies)}"))
        return replace(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copying)
        train(cli, *same, "steps=384", "output_dir=run")
    assert len(copies) >= 6
    for folder in copies:
        best = load_checkpoint(Path(folder, "last.ckpt")).progress.best_x.numpy()
        kept = json.loads(Path(folder, "solution.json").read_text())
        assert kept["energy"] <= generate("maxcut", 30, 1).energy(best)
        train(cli, *same, "steps=384", f"resume={folder}/last.ckpt", f"output_dir={folder}")
        torch.testing.assert_close(
            *(load_checkpoint(Path(at, "last.ckpt")).policy for at in (folder, "run"))
        )
        assert not list(Path(folder).glob(".*.tmp"))


def test_a_failed_save_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch):
    saved = load_checkpoint(VERSION_1)
    path = tmp_path / "last.ckpt"
    saved.save(path)

    def fill_the_disk(_, file):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(torch, "save", fill_the_disk)
    with pytest.raises(InputError, match="No space left"):
        saved.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert load_checkpoint(path).progress.work["steps"] == saved.progress.work["steps"]

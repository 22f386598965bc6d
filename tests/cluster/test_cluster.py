"""Solves, comparisons and training under torchrun, SLURM and a container's limits, on loopback."""

import json
import os
import signal
import subprocess
import sys

import pytest

import qubo_rl
from qubo_rl import InputError
from qubo_rl.cluster import launcher, together
from qubo_rl.engines import threads
from qubo_rl.system import cgroups, limits
from tests.helpers import COMMAND
from tests.training.test_ddp import PATIENCE, free_port, start, wait_until

__all__ = ["start"]  # a fixture
JOB = """if True:
    import json, os, warnings, qubo_rl
    from qubo_rl.bench import runs
    rank = int(os.environ.get("RANK") or os.environ["SLURM_PROCID"])
    glass = qubo_rl.generate("spin-glass", 300)
    found = {"both": qubo_rl.solve(glass, steps=5, seed=0, solutions=3).to_dict()}
    found["own"] = qubo_rl.solve(glass, steps=5, seed=0, exchange=False).to_dict()
    # Only rank 1 has a target that it can reach.
    found["target"] = qubo_rl.solve(glass, time_limit=1e6, target=900 if rank else 10**6).to_dict()

    made, make = [], runs.make
    runs.make = lambda case: made.append(case.seed) or make(case)
    table = qubo_rl.compare(glass, ["auto"], seeds=5, steps=5, output_dir=f"bench{rank}")
    found["bench"] = {"made": made, "runs": len(table.runs)}

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found["apart"] = qubo_rl.solve(qubo_rl.generate("maxcut", 40 + rank), steps=5).to_dict()
    found["warned"] = [str(each.message) for each in caught]
    if rank:
        qubo_rl.solve(glass, steps=5)  # and it does not wait for the other
    with open(f"rank{rank}.json", "w") as file:
        json.dump(found, file)
"""


@pytest.mark.parametrize("by", ["torchrun", "SLURM"])
def test_ranks_share_a_solve_and_divide_a_comparison(start, tmp_path, by):
    (tmp_path / "job.py").write_text(JOB)
    if by == "torchrun":
        torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
        processes = [
            start([*torchrun, "--master-addr=127.0.0.1", f"--master-port={free_port()}", "job.py"])
        ]
    else:
        slurm = {"SLURM_NTASKS": 2, "SLURM_JOB_NAME": "job", "MASTER_PORT": free_port()}
        processes = [start([sys.executable, "job.py"], **slurm, SLURM_PROCID=n) for n in (0, 1)]
    assert not any(each.wait(PATIENCE) for each in processes)
    first, second = (json.loads((tmp_path / f"rank{n}.json").read_text()) for n in (0, 1))

    both, own = first["both"], first["own"]["replica_energies"]
    assert (both["x"], both["solutions"]) == (second["both"]["x"], second["both"]["solutions"])
    assert both["replica_energies"][: len(own)] == own != both["replica_energies"][len(own) :]
    assert both["energy"] <= min(both["replica_energies"])
    assert both["work"]["updates"] == 2 * first["own"]["work"]["updates"]
    assert [each["both"]["details"]["rank"] for each in (first, second)] == [0, 1]
    assert first["target"]["stopped_by"] == second["target"]["stopped_by"] == "target"

    assert first["bench"] == {"made": [0, 2, 4], "runs": 5}
    assert second["bench"] == {"made": [1, 3], "runs": 0}
    assert not (tmp_path / "bench1").exists()

    assert [len(each["apart"]["x"]) for each in (first, second)] == [40, 41]
    assert "each works alone" in first["warned"][-1]


@pytest.mark.parametrize("own", [["--seed", "{}", "-o", "x{}.json"], ["-o", "x{}.json"]])
def test_tasks_with_a_seed_or_an_output_of_their_own_each_write_theirs(start, tmp_path, own):
    qubo_rl.write(qubo_rl.generate("maxcut", 60), tmp_path / "g.mc")
    slurm = {"SLURM_NTASKS": 2, "SLURM_JOB_NAME": "job", "MASTER_PORT": free_port()}
    solve = [*COMMAND, "solve", "g.mc", "--steps", "5"]
    tasks = [
        start(solve + [each.format(n) for each in own], **slurm, SLURM_PROCID=n) for n in (0, 1)
    ]
    assert not any(each.wait(PATIENCE) for each in tasks)
    first, second = (json.loads((tmp_path / f"x{n}.json").read_text()) for n in (0, 1))
    assert first["seed"] != second["seed"]


def test_tours_are_told_apart_with_no_qubo():
    first, again, other = (qubo_rl.generate("tsp", 700, seed=seed) for seed in (0, 0, 1))
    assert together.task_of(first) == together.task_of(again) != together.task_of(other)


@pytest.fixture
def environment(monkeypatch):
    def set_all(**values):
        for name, value in values.items():
            monkeypatch.setenv(name, str(value))

    return set_all


@pytest.mark.parametrize(
    ("variables", "trainer"),
    [
        ({"TORCHELASTIC_RUN_ID": "job", "WORLD_SIZE": 2}, {}),
        ({"TORCHELASTIC_RUN_ID": "job", "WORLD_SIZE": 1}, {"devices": 2}),
        ({"TORCHELASTIC_RUN_ID": "job", "WORLD_SIZE": 2, "LOCAL_WORLD_SIZE": 2}, {"num_nodes": 2}),
        ({"SLURM_NTASKS": 3, "SLURM_PROCID": 0}, {"num_nodes": 2}),
    ],
)
def test_a_launcher_that_disagrees_with_the_trainer_is_refused(
    environment, variables, trainer, tmp_path
):
    environment(**variables)
    with pytest.raises(InputError, match=r"started \d rank.*trainer\.devices is.*num_nodes is"):
        qubo_rl.train(None, "rlsa", steps=5, trainer=trainer, output_dir=tmp_path)


def test_slurms_variables_give_the_first_node_and_a_batch_script_is_one_process(
    environment, monkeypatch
):
    monkeypatch.delenv("MASTER_ADDR")
    monkeypatch.delenv("MASTER_PORT", raising=False)
    environment(
        SLURM_NTASKS=4, SLURM_PROCID=1, SLURM_NODELIST="gpu[03-07,9],big", SLURM_JOB_ID=120042
    )
    assert launcher.launch().address == ("gpu03", 15042)
    environment(ENVIRONMENT="BATCH")
    assert launcher.launch() is None


def test_a_requeued_job_goes_on_from_its_own_checkpoint(start, tmp_path):
    (scontrol := tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" > asked\n')
    scontrol.chmod(0o755)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("another run's")
    slurm = {"SLURM_JOB_ID": 7, "SLURM_NTASKS": 1, "SLURM_PROCID": 0, "SLURM_JOB_NAME": "job"}
    slurm["PATH"] = f"{tmp_path}{os.pathsep}{os.environ['PATH']}"
    command = [
        sys.executable,
        "-m",
        "qubo_rl",
        "train",
        "solver=rlsa",
        "solver.sweeps=20",
        "problem.size=20",
    ]
    command += ["time_limit=1e6", "save_every=0"]

    def steps(count):
        """The first and the latest iteration of each run, once so many have logged one."""
        logs = [each.read_text().splitlines() for each in sorted(tmp_path.rglob("metrics.csv"))]
        logs = [each for each in logs if len(each) > 2]
        return len(logs) == count and [
            [int(each[at].split(",")[each[0].split(",").index("step")]) for at in (1, -2)]
            for each in logs
        ]

    for restarts in 0, 1:
        process = start(command, **slurm, SLURM_RESTART_COUNT=restarts)
        wait_until(lambda count=restarts + 1, own=process: own.poll() is not None or steps(count))
        process.send_signal(signal.SIGUSR1)
        assert process.wait(PATIENCE) == 0
    (_, last), (again, _) = steps(2)
    assert again > last >= 1
    assert (tmp_path / "asked").read_text() == "requeue 7\n"
    assert [each.name for each in tmp_path.rglob("hpc_ckpt*")] == ["hpc_ckpt_1.ckpt"]


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/a/b", {"a/cpu.max": "250000 100000", "a/b/cpu.max": "max 100000"}, 3),
        (
            "3:cpu,cpuacct:/a",
            {
                "cpu,cpuacct/a/cpu.cfs_quota_us": "50000",
                "cpu,cpuacct/a/cpu.cfs_period_us": "100000",
            },
            1,
        ),
        ("3:cpu:/gone", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_the_default_threads_obey_a_cgroups_quota(membership, files, cores, tmp_path, monkeypatch):
    for name, text in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(threads, "_quota", threads._quota.__wrapped__)
    assert threads.available_cores() == cores


@pytest.mark.parametrize(
    ("membership", "path"),
    [
        ("0::/job/step", "job/memory.max"),
        ("4:memory:/job/step", "memory/job/memory.limit_in_bytes"),
    ],
)
def test_a_memory_limit_on_a_parent_cgroup_counts(membership, path, tmp_path, monkeypatch):
    (limit := tmp_path / path).with_name("step").mkdir(parents=True)
    limit.write_text("50000000\n")
    (limit.with_name("step") / limit.name).write_text("max\n")
    (tmp_path / "cgroup").write_text(membership)
    monkeypatch.setattr(cgroups, "ROOT", tmp_path)
    monkeypatch.setattr(cgroups, "MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_system_limit", limits._system_limit.__wrapped__)
    with pytest.raises(InputError, match=r"0.05 GB \(the container's"):
        limits.require_bytes(6e7, "this")


@pytest.mark.parametrize("by", ["sbatch", "srun"])
def test_slurm_trains_on_all_ranks_with_or_without_srun(start, tmp_path, by):
    command = [*COMMAND, "train", "solver=rlsa", "solver.sweeps=20", "problem.size=20", "steps=20"]
    command += ["problem.seed=0", "trainer.devices=2", "output_dir=run"]
    job = {"SLURM_NTASKS": 2, "SLURM_JOB_NAME": "job", "MASTER_PORT": free_port()}
    if by == "sbatch":
        processes = [start(command, **job, ENVIRONMENT="BATCH", SLURM_PROCID=0, SLURM_LOCALID=0)]
    else:
        processes = [start(command, **job, SLURM_PROCID=n, SLURM_LOCALID=n) for n in (0, 1)]
    assert not any(each.wait(PATIENCE) for each in processes)
    assert len(json.loads((tmp_path / "run/solution.json").read_text())["replica_energies"]) == 128


def test_a_batch_script_that_leaves_tasks_or_nodes_unused_is_told(environment, tmp_path):
    environment(SLURM_NTASKS=4, SLURM_PROCID=0, ENVIRONMENT="BATCH")
    with pytest.raises(InputError, match="put srun before it"):
        qubo_rl.train(None, "rlsa", steps=5, trainer={"num_nodes": 2}, output_dir=tmp_path)
    with pytest.warns(UserWarning, match="has 4 tasks.*so 1 rank"):
        qubo_rl.train(None, "rlsa", steps=5, sweeps=5, output_dir=tmp_path)


def test_the_kernel_cache_notices_a_constant_of_another_module(tmp_path):
    (package := tmp_path / "own").mkdir()
    (package / "kernels.py").write_text(
        "from qubo_rl.engines.jit import inline, kernel\nfrom own import numbers\n"
        "@inline\ndef part():\n    return numbers.VALUE\n@kernel\ndef whole():\n    return part()\n"
    )
    script = "from own.kernels import whole; print(whole(), len(whole.stats.cache_hits))"
    outputs = []
    for value in 1, 1, 22:
        (package / "numbers.py").write_text(f"VALUE = {value}\n")
        own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        outputs.append(
            subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=own)
        )
    assert outputs == [b"1 0\n", b"1 1\n", b"22 0\n"]

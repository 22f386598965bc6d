"""Two ranks over gloo on loopback, started in each of the three ways."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest
import torch

from qubo_rl.solvers.rla.options import RlaOptions
from tests.helpers import COMMAND, ROOT, load_checkpoint

RANK = str(ROOT / "tests" / "ddp_rank.py")
TRAIN = ["train", "problem=spin-glass", "problem.seed=0", "solver.hold=8", "output_dir=run"]
PATIENCE = 300


@pytest.fixture
def start(tmp_path):
    started = []

    def launch(command, **environment):
        environment = os.environ | {key: str(value) for key, value in environment.items()}
        started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, process_group=0))
        return started[-1]

    yield launch
    for process in started:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


def check_ranks(folder, processes, reason):
    assert [process.wait(PATIENCE) for process in processes] == [0] * len(processes)
    wait_until(lambda: (folder / "rank1.pt").exists() and (folder / "rank1.pt").stat().st_size)
    first, second = (torch.load(folder / f"rank{rank}.pt") for rank in (0, 1))
    assert first["iteration"] == second["iteration"] > 0
    assert first["stopped_by"] == second["stopped_by"] == reason
    assert first["replica_energies"] != second["replica_energies"]
    for part in ("policy", "learner"):
        torch.testing.assert_close(first[part], second[part], rtol=0, atol=0)
    assert first["policy"]["log_std"].abs().min() > 0
    saved = load_checkpoint(folder / "run" / "last.ckpt")
    torch.testing.assert_close(saved.policy, first["policy"])
    samples = saved.options.replicas * saved.options.rollout_length * first["iteration"]
    assert first["policy"]["normalise.count"] == 2 * samples
    solution = json.loads((folder / "run" / "solution.json").read_text())
    assert solution["replica_energies"] == first["replica_energies"] + second["replica_energies"]
    assert (solution["energy"], solution["stopped_by"]) == (
        min(solution["replica_energies"]),
        reason,
    )


def test_two_devices_with_the_papers_reward(start, tmp_path):
    paper = ["solver.episode_length=null", "solver.rollout=16", "solver.reward=step"]
    process = start([sys.executable, RANK, *TRAIN, *paper, "steps=512", "trainer.devices=2"])
    check_ranks(tmp_path, [process], "steps")


def test_two_nodes_by_torchrun(start, tmp_path):
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nnodes=2", "--nproc-per-node=1"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    job = [RANK, *TRAIN, "steps=1024", "trainer.num_nodes=2"]
    check_ranks(tmp_path, [start([*torchrun, f"--node-rank={n}", *job]) for n in (0, 1)], "steps")


def test_two_nodes_by_slurms_variables_stop_together_when_one_gets_sigterm(start, tmp_path):
    slurm = {"SLURM_NTASKS": 2, "SLURM_NTASKS_PER_NODE": 1, "SLURM_JOB_NAME": "job"}
    slurm |= {"SLURM_LOCALID": 0, "MASTER_PORT": free_port()}
    job = [sys.executable, RANK, *TRAIN, "time_limit=1e6", "save_every=0", "trainer.num_nodes=2"]
    nodes = [start(job, **slurm, SLURM_PROCID=n, SLURM_NODEID=n) for n in (0, 1)]
    wait_for_an_update(tmp_path / "run")
    nodes[1].terminate()
    check_ranks(tmp_path, nodes, "interrupt")


def test_ctrl_c_saves_and_returns_the_best_so_far(start, tmp_path):
    job = [sys.executable, RANK, *TRAIN, "time_limit=1e6", "save_every=0", "trainer.devices=2"]
    process = start(job)
    wait_for_an_update(tmp_path / "run")
    os.killpg(process.pid, signal.SIGINT)
    check_ranks(tmp_path, [process], "interrupt")


def test_each_job_of_a_sweep_launches_its_own_ranks(start, tmp_path):
    process = start([*COMMAND, *TRAIN, "steps=128,256", "trainer.devices=2", "--multirun"])
    assert process.wait(PATIENCE) == 0
    for job, steps in enumerate((128, 256)):
        solution = json.loads((tmp_path / "run" / str(job) / "solution.json").read_text())
        assert solution["work"]["flips"] == steps * len(solution["replica_energies"])
        assert len(solution["replica_energies"]) == 2 * RlaOptions().replicas


def wait_for_an_update(folder):
    path = folder / "last.ckpt"
    wait_until(lambda: path.exists() and load_checkpoint(path).progress.iteration > 0)


def test_recurrent_ppo_keeps_the_ranks_alike_and_shares_out_validation(start, tmp_path):
    small = [
        "problem.size=60",
        "solver.jumps=6",
        "solver.cycle_sweeps=3",
        "solver.anneal_share=0.1",
    ]
    train = ["train", "solver=rlnmc", "problem=sat", *small, "validation.instances=3"]
    train += ["trainer.devices=2", "steps=400", "solver.episodes=1", "output_dir=run"]
    assert start([sys.executable, RANK, *train]).wait(PATIENCE) == 0
    wait_until(lambda: (tmp_path / "rank1.pt").exists() and (tmp_path / "rank1.pt").stat().st_size)
    first, second = (torch.load(tmp_path / f"rank{rank}.pt") for rank in (0, 1))
    assert first["iteration"] == second["iteration"] > 1
    for part in ("policy", "learner"):
        torch.testing.assert_close(first[part], second[part], rtol=0, atol=0)
    assert first["learner"]["score"].isfinite()
    assert first["policy"]["logit.bias"] != 0


def test_abs_ranks_exchange_their_best_and_stop_together(start, tmp_path):
    """Only rank 1 can search: rank 0's single window of one bit ignores the energy."""
    script = """if True:
        import json, os, qubo_rl
        rank = int(os.environ["RANK"])
        problem = qubo_rl.generate("spin-glass", 200)
        windows = {"windows": [1 + 15 * rank] * 2}
        results = [
            qubo_rl.solve(problem, "abs", replicas=2, pool=1, seed=0, **windows, **more)
            for more in ({"steps": 20000}, {"time_limit": 1e6, "target": 950})
        ]
        with open(f"rank{rank}.json", "w") as file:
            json.dump([each.to_dict() for each in results], file)
    """
    (tmp_path / "job.py").write_text(script)
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
    torchrun += ["--master-addr=127.0.0.1", f"--master-port={free_port()}"]
    assert start([*torchrun, "job.py"]).wait(PATIENCE) == 0
    first, second = (json.loads((tmp_path / f"rank{n}.json").read_text()) for n in (0, 1))
    for blind, seeing, reason in zip(first, second, ("steps", "target"), strict=True):
        assert blind["energy"] == seeing["energy"] <= -950
        assert blind["stopped_by"] == seeing["stopped_by"] == reason
        assert (blind["details"]["rank"], blind["details"]["ranks"]) == (0, 2)
    assert first[0]["work"]["flips"] == 4 * 20000
    assert min(first[0]["replica_energies"]) <= -950  # its workers went to the other's solution

"""Inside other programs: their signals, their forks, their disks and their torch settings."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import NormalizeObservation

import qubo_rl
from qubo_rl.engines.tensors import Fields, signs_of
from tests.helpers import COMMAND, ROOT
from tests.training.test_ddp import PATIENCE, wait_until

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it needs /proc or /dev/full")


def test_leaving_a_pool_ends_a_worker_that_solves():
    script = """if True:
        import multiprocessing, qubo_rl
        began = multiprocessing.Event()
        def work():
            qubo_rl.solve(qubo_rl.generate("maxcut", 99), time_limit=1e6, callback=lambda _: began.set())
        with multiprocessing.get_context("fork").Pool(1) as pool:
            pool.apply_async(work)
            began.wait()
    """  # noqa: E501
    subprocess.run([sys.executable, "-c", script], check=True, timeout=PATIENCE)


def test_sigterm_stops_a_solve_and_then_reaches_the_programs_handler():
    heard = []
    previous = signal.signal(signal.SIGTERM, lambda number, _: heard.append(number))
    try:
        result = qubo_rl.solve(
            qubo_rl.generate("maxcut", 99),
            time_limit=1e6,
            callback=lambda _: signal.raise_signal(signal.SIGTERM),
        )
    finally:
        signal.signal(signal.SIGTERM, previous)
    assert (result.stopped_by, heard) == ("interrupt", [signal.SIGTERM])


@linux_only
def test_highs_ends_with_a_parent_whose_fork_lives_on():
    script = """if True:
        import os, sys
        from qubo_rl.solvers.auto.highs import Process
        with Process() as process:
            assert next(process.messages(600))[0] == "ready"
            if os.fork():
                print(process._child.pid, flush=True)
            os.read(0, 1)
            os._exit(0)
    """
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as parent:
        status = Path(f"/proc/{int(parent.stdout.readline())}/status")
        assert "zombie" not in status.read_text()
        parent.kill()
        wait_until(lambda: not status.exists() or "zombie" in status.read_text())


def test_a_damaged_or_unwritable_kernel_cache_only_costs_a_compilation(tmp_path):
    (tmp_path / "own.py").write_text(
        "from qubo_rl.engines.jit import kernel\n@kernel\ndef seven():\n    return 7\n"
    )

    def run(before=""):
        script = f"{before}\nfrom own import seven; print(seven(), len(seven.stats.cache_hits))"
        own = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, env=own)

    assert run("import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (9, 9))") == run() == b"7 0\n"
    for kind in "nbi", "nbc":
        next(tmp_path.rglob(f"*.{kind}")).write_bytes(b"")
        assert (run(), run()) == (b"7 0\n", b"7 1\n")


@linux_only
def test_a_full_disk_under_standard_output_is_one_line_and_loses_no_file(tmp_path):
    command = [*COMMAND, "solve", ROOT / "examples/workshop.lp", "-o", tmp_path / "x.sol"]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "No space left" in done.stderr
    assert "7925" in (tmp_path / "x.sol").read_text()


def test_normalised_observations_train_and_solve_where_episodes_end_one_by_one(tmp_path):
    graph, keys = qubo_rl.generate("maxcut", 30), {"wrappers": [NormalizeObservation], "steps": 600}
    run = qubo_rl.train(graph, "rla", episode_length=None, hold=1, output_dir=tmp_path, **keys)
    assert "episode/lowest_energy" in run.metrics[0]
    assert qubo_rl.solve(graph, checkpoint=run.checkpoint, **keys).work["policy_calls"] > 0


def test_normalising_a_dict_of_observations_is_refused_at_once(tmp_path):
    with pytest.raises(qubo_rl.InputError, match="these observations are a dict"):
        qubo_rl.train(None, "rlnmc", wrappers=[NormalizeObservation], output_dir=tmp_path)
    assert not list(tmp_path.glob("*.ckpt"))


@pytest.mark.parametrize("how", ["precision", "autocast"])
def test_torchs_fields_are_exact_where_a_program_lets_products_round(how):
    rng = np.random.default_rng(0)
    qubo, bits = qubo_rl.Qubo(rng.integers(-5000, 5000, (96, 96))), rng.integers(0, 2, (96, 64))
    fields = Fields(qubo, torch.device("cpu"), torch.float32)
    torch.set_float32_matmul_precision("medium" if how == "precision" else "highest")
    try:
        with torch.autocast("cpu", enabled=how == "autocast"):
            found = fields(signs_of(torch.tensor(bits), torch.float32)).numpy()
    finally:
        torch.set_float32_matmul_precision("highest")
    assert (found == qubo.linear[:, None] + qubo.couplings.astype(np.int64) @ bits).all()

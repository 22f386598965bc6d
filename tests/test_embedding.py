"""Inside other programs: their signals, their forks, their disks and their torch settings."""

import asyncio
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import NormalizeObservation

import qubo_rl
from qubo_rl.engines.fields import PairFields
from qubo_rl.engines.tensors import signs_of
from qubo_rl.search import Search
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


def test_one_sigterm_runs_an_event_loops_handler_once():
    async def serve():
        heard, loop = [], asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, heard.append, "once")
        graph = qubo_rl.generate("maxcut", 99)
        qubo_rl.solve(graph, time_limit=1e6, callback=lambda _: signal.raise_signal(signal.SIGTERM))
        for _ in range(5):
            await asyncio.sleep(0)
        loop.remove_signal_handler(signal.SIGTERM)
        return heard

    assert asyncio.run(serve()) == ["once"]


def test_a_host_with_the_default_sigpipe_outlives_a_solver_that_ends_while_it_is_written_to():
    script = """if True:
        import signal, threading, numpy as np
        from qubo_rl.exact.process import Process
        from qubo_rl.exact.task import Offer
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
        with Process("highs") as process:
            process.pause()
            process.send(Offer(np.zeros(10**6)))
        for each in threading.enumerate()[1:]:
            each.join()
    """
    subprocess.run([sys.executable, "-c", script], check=True, timeout=PATIENCE)


def test_reading_and_solving_in_threads_never_touch_the_hosts_warning_filters(saved, monkeypatch):
    disc = qubo_rl.Model([-1, -1], [[0, 0]], None, 2, kinds="continuous", products={0: np.eye(2)})
    path = saved("g.mc", "3 2/1 2 1/2 3 1")

    def work(_):
        return qubo_rl.solve(disc, steps=5).objective + qubo_rl.solve(qubo_rl.read(path)).objective

    work(0)  # a library's import may add a filter of its own
    before, enter, users = list(warnings.filters), warnings.catch_warnings.__enter__, []
    monkeypatch.setattr(
        warnings.catch_warnings,
        "__enter__",
        lambda self: users.append(sys._getframe(1).f_globals["__name__"]) or enter(self),
    )
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(work, range(3))) == pytest.approx([0, 0, 0], abs=1e-5)
    assert (warnings.filters, [each for each in users if "qubo_rl" in each]) == (before, [])


def test_only_true_from_a_callback_stops_the_search(tmp_path):
    graph = qubo_rl.generate("maxcut", 99)
    with (tmp_path / "log").open("w") as log:
        result = qubo_rl.solve(graph, steps=900, callback=lambda seen: log.write(f"{seen.energy}"))
    assert result.stopped_by == "steps"
    assert (
        qubo_rl.solve(graph, time_limit=1e6, callback=lambda _: np.True_).stopped_by == "interrupt"
    )


@pytest.mark.parametrize("how", ["in a finaliser", "as another error"])
def test_ctrl_c_while_compiling_leaves_no_traceback(monkeypatch, how):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    def compile_():
        if how == "in a finaliser":
            Finalised()
            return
        try:
            signal.raise_signal(signal.SIGINT)
        except BaseException:
            raise RuntimeError("no compiled object yet") from None

    assert threading.current_thread() is threading.main_thread()
    monkeypatch.setattr(sys, "unraisablehook", (printed := []).append)
    stop = Search.of(qubo_rl.Qubo([[1]])).stop
    stop.abortably(compile_)
    assert (stop.reason, printed) == ("interrupt", [])


def test_the_command_bears_a_narrow_code_page_and_a_closed_standard_error(saved):
    path = saved("m.lp", "Maximize/ 2 量/Subject To/ 量 <= 3/General/ 量/End")
    narrow = {"env": os.environ | {"PYTHONIOENCODING": "cp1252"}, "timeout": PATIENCE}
    closed = ["sh", "-c", '"$@" 2>&-', "sh", *COMMAND, "solve", path]
    assert b"\\u91cf=3" in subprocess.check_output(closed, **narrow)
    assert "量 3" in subprocess.check_output([*closed, "-o", "-"], **narrow).decode()


def test_numba_without_its_compiler_is_refused_by_name():
    command = [*COMMAND, "solve", ROOT / "examples/workshop.lp"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n"), "NUMBA_DISABLE_JIT" in done.stderr) == (
        2,
        1,
        1,
    )


@linux_only
def test_highs_ends_with_a_parent_whose_fork_lives_on():
    script = """if True:
        import os, sys
        from qubo_rl.exact.process import Process
        with Process("highs") as process:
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
    fields = PairFields(qubo, torch.device("cpu"), torch.float32)
    torch.set_float32_matmul_precision("medium" if how == "precision" else "highest")
    try:
        with torch.autocast("cpu", enabled=how == "autocast"):
            found = fields(signs_of(torch.tensor(bits), torch.float32)).numpy()
    finally:
        torch.set_float32_matmul_precision("highest")
    assert (found == qubo.linear[:, None] + qubo.couplings.astype(np.int64) @ bits).all()

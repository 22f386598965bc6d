"""What is too large is refused with the limit named, and the limits can be raised."""

import gzip
import io
import lzma
import os
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from qubo_rl import InputError, generate, read, solve
from tests.helpers import COMMAND

HUGE = 10**12
SPACES = b"2 1\n1 2 1\n" + b" " * 3_000_000


def npy_header(shape):
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), header)
    return file.getvalue()


def npz(save, matrix):
    save(file := io.BytesIO(), matrix)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g", f"{HUGE} 1/1 2 1"),
        ("g", "100000000 1/1 2 1"),
        ("bqp.txt", f"1/{HUGE} 1/1 2 1"),
        ("q.qubo", f"p qubo 0 {HUGE} 0 0"),
        ("q.qplib", f"name/QBN/minimize/{HUGE}/0/0/0/0"),
        ("d.coo", "0 2000000000 1"),
        ("d.coo", f"0 {HUGE} 1"),
        ("f.cnf", f"p cnf {HUGE} 1/1 0"),
        ("f.wcnf", "h 2000000000 0"),
        ("a.dat", f"{HUGE}/1"),
        ("t.tsp", f"DIMENSION: {HUGE}"),
        ("m.mtx", f"%%MatrixMarket matrix coordinate real general/{HUGE} {HUGE} 0"),
        ("m.npy", npy_header((HUGE, HUGE))),
        ("m.npz", npz(sparse.save_npz, sparse.coo_array((HUGE, HUGE)))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_claim_of_too_many_variables_names_the_limit(saved, monkeypatch, name, content):
    monkeypatch.setenv("QUBO_RL_MEMORY_GB", "2")
    with pytest.raises(InputError, match=r"limit is 2 GB \(QUBO_RL_MEMORY_GB|limit of 2,147,"):
        read(saved(name, content))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.gz", gzip.compress(SPACES)),
        ("g.xz", lzma.compress(SPACES, preset=0)),
        ("m.npz", npz(np.savez_compressed, np.zeros((600, 600)))),
    ],
    ids=["gz", "xz", "npz"],
)
def test_expansion_has_a_limit_that_can_be_raised(saved, monkeypatch, name, content):
    monkeypatch.setenv("QUBO_RL_INPUT_GB", "0.001")
    with pytest.raises(InputError, match=r"input limit of 0.001 GB; QUBO_RL_INPUT_GB"):
        read(path := saved(name, content))
    monkeypatch.setenv("QUBO_RL_INPUT_GB", "0.01")
    assert read(path).num_variables in (2, 600)
    monkeypatch.setenv("QUBO_RL_INPUT_GB", "lots")
    with pytest.raises(InputError, match="must be a number of gigabytes"):
        read(path)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (generate("tsp", 300), {"solver": "tabu"}),
        ([[1]], {"solver": "tabu", "replicas": 10**9}),
        ([[1]], {"solver": "sa", "replicas": 10**9}),
        (generate("tsp", 30), {"replicas": 10**9}),
        (np.broadcast_to(1.0, (30_000, 30_000)), {}),
    ],
)
def test_a_search_that_cannot_fit_is_refused(problem, options, monkeypatch):
    monkeypatch.setenv("QUBO_RL_MEMORY_GB", "2")
    with pytest.raises(InputError, match="memory limit is 2 GB"):
        solve(problem, steps=1, **options)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_cap_on_the_process_is_the_limit_and_ends_an_endless_pipe(saved):
    capped = ["sh", "-c", 'ulimit -v 2000000; yes | "$@"', "sh", *COMMAND, "solve"]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread reserves address space
    for name, cause in ((saved("g", "90000000 0"), "2.05 GB (ulimit -v"), ("-", "input limit")):
        done = subprocess.run([*capped, name], capture_output=True, text=True, env=environment)
        assert (done.returncode, done.stderr.count("\n"), cause in done.stderr) == (2, 1, True)


def test_a_long_path_takes_linear_memory(saved):
    size = 100_000
    path = saved("g", f"{size} {size - 1}/" + "".join(f"{i} {i + 1} 1/" for i in range(1, size)))
    tracemalloc.start()
    try:
        assert solve(problem := read(path), steps=10).objective == size - 1
        assert tracemalloc.get_traced_memory()[1] < size**2 / 10  # no square was allocated
    finally:
        tracemalloc.stop()
    assert sparse.issparse(problem.qubo.couplings)

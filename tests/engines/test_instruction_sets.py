"""The kernels again, compiled for CPUs with fewer instructions than this one."""

import os
import subprocess
import sys

import pytest

from qubo_rl import generate, write
from qubo_rl.engines.jit import has_feature
from tests.helpers import ROOT

SSE4 = "+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+popcnt"
CPUS = {"haswell": f"{SSE4},+avx,+avx2,+fma,+f16c,+bmi,+bmi2,+lzcnt", "nehalem": SSE4}
SWEEPS = "tests/engines/test_sweeps.py"


def on(cpu, *arguments):
    if not has_feature("avx512f" if cpu == "haswell" else "avx2"):
        pytest.skip("this CPU has no more than that")
    environment = os.environ | {"NUMBA_CPU_NAME": cpu, "NUMBA_CPU_FEATURES": CPUS[cpu]}
    command = [sys.executable, "-m", *arguments]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_table_kernel_keeps_its_contract_with_avx2():
    chosen = "test_table or TableSweeps"
    assert "passed" in on("haswell", "pytest", "tests/engines/test_table.py", SWEEPS, "-k", chosen)


@pytest.mark.parametrize("cpu", CPUS)
def test_the_lanes_and_scalar_kernels_sample_exactly(cpu):
    chosen = "boltzmann and False and (LaneSweeps and ising or ScalarSweeps and real)"
    assert "passed" in on(cpu, "pytest", SWEEPS, "-k", chosen)


@pytest.mark.parametrize(
    ("cpu", "density", "words"),
    [
        ("haswell", 0.02, "table kernel in AVX2"),
        ("haswell", 0.1, "lanes kernel, as it has many small whole weights"),
        ("nehalem", 0.02, "lanes kernel, as this CPU has neither AVX2 nor NEON"),
    ],
)
def test_info_names_the_kernel_and_the_cause(tmp_path, cpu, density, words):
    write(
        generate("torus", 400) if density < 0.1 else generate("maxcut", 300, density=density),
        path := tmp_path / "g.mc",
    )
    text = on(cpu, "qubo_rl", "info", str(path))
    assert cpu in text
    assert words in text

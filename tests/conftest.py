import os
import random

import pytest
from hypothesis import HealthCheck, settings

from tests.helpers import SHARED

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Tests stay on this machine, whatever the caller's environment says.
os.environ.update(WANDB_MODE="offline", WANDB_ERROR_REPORTING="false", MASTER_ADDR="127.0.0.1")
if os.path.exists("/sys/class/net/lo"):  # noqa: PTH110
    os.environ["GLOO_SOCKET_IFNAME"] = "lo"


def pytest_addoption(parser):
    parser.addoption(
        "--device", choices=["standin", "cuda"], default="standin", help="of test_device.py"
    )


@pytest.fixture(autouse=True)
def repeatable_seeds(request, monkeypatch):
    """A solve with no seed draws one. Here that follows from the test, so a failure repeats."""
    monkeypatch.setattr("secrets.randbits", random.Random(request.node.name).getrandbits)


@pytest.fixture(params=["numba", "torch"])
def backend(request):
    return request.param


@pytest.fixture
def instances():
    if not SHARED.is_dir():
        pytest.skip("the public benchmark files are not in ../shared/instances")
    return SHARED


@pytest.fixture
def saved(tmp_path):
    """Writes bytes, or text in which / is a line break, and returns the path."""

    def save(name, content):
        path = tmp_path / name
        path.write_bytes(
            content.replace("/", "\n").encode() if isinstance(content, str) else content
        )
        return path

    return save


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder: (status, stdout, stderr)."""
    from qubo_rl.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run

"""What a stored run was made by, so that one of other code is never taken up."""

import functools
import hashlib
import os
from importlib import metadata
from pathlib import Path

# The libraries that our searches rest on, and the peers.
_PACKAGES = (
    *("numba", "numpy", "scipy", "torch", "torch-geometric", "highspy", "pyscipopt"),
    *("dimod", "dwave-samplers", "openjij", "simulated-bifurcation", "ortools"),
    *("chszlablib", "hermax", "python-sat", "z3-solver", "elkai"),
)


@functools.cache
def code_hash() -> str:
    """Of our source and packaged weights, and the versions of those."""
    digest, root = hashlib.sha256(), Path(__file__).parents[1]
    for path in sorted([*root.rglob("*.py"), *root.rglob("*.json")]):
        digest.update(path.read_bytes())
    versions = [[each.version for each in metadata.distributions(name=own)] for own in _PACKAGES]
    digest.update(repr((versions, os.environ.get("QUBO_RL_MQLIB_PYTHON"))).encode())
    return digest.hexdigest()

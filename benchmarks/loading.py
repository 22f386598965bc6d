"""The time and memory of reading each file and building its function, in a fresh process.

.venv/bin/python benchmarks/loading.py FILE...
"""

import subprocess
import sys
from pathlib import Path

_SCRIPT = """
import resource, sys, time
from qubo_rl import read
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
before, began = peak(), time.perf_counter()
problem = read(sys.argv[1])
parsed = time.perf_counter() - began
problem.function
print(f"{parsed:.2f} s to read, {time.perf_counter() - began:.2f} s with its function,", end=" ")
print(f"{peak() - before:.0f} MB")
"""

for name in sys.argv[1:]:
    figures = subprocess.check_output([sys.executable, "-c", _SCRIPT, name], text=True)
    print(f"{Path(name).name}: {figures}", end="", flush=True)

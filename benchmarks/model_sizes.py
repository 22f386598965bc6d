"""Seconds to load a model and peak memory to solve it, at 100,000 and a million non-zeros.

.venv/bin/python benchmarks/model_sizes.py [--seconds S]
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from scipy import sparse

import qubo_rl

# In a process of its own. Its peak is in KiB on Linux, and HiGHS's is added to it.
_MEASURE = """
import json, resource, sys, time
import qubo_rl
began = time.perf_counter()
model = qubo_rl.read(sys.argv[1])
loading = time.perf_counter() - began
result = qubo_rl.solve(model, time_limit=float(sys.argv[2]), threads=1, seed=0)
own = int(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
helper = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
peak = own + helper * ("highs" in result.details.get("ran", ()))
print(json.dumps([loading, time.perf_counter() - began - loading, peak / 2**20, result.objective]))
"""


def models(count: int) -> dict[str, qubo_rl.Problem]:
    """Each has about so many non-zeros, in its rows and couplings together."""
    generate, items = qubo_rl.generate, count // 10
    return {
        "long rows": generate("set-cover", items, density=100 / items),
        "rows of two": generate("set-cover", items, density=2 / items, ratio=5),
        "many variables": generate("assignment", count // 2),
        "sparse couplings": generate("channels", count // 19, order=4, density=13 / (count // 76)),
        "dense couplings": generate("portfolio", round((2 * count) ** 0.5)),
    }


def opb_text(model: qubo_rl.Model) -> str:
    """For rows with a lower side alone, and a linear objective."""

    def terms(values: list[float], columns: list[int]) -> str:
        return " ".join(f"{each:+.0f} x{at + 1}" for each, at in zip(values, columns, strict=True))

    rows = sparse.lil_array(model.rows)
    lines = [f"min: {terms(model.linear.tolist(), list(range(model.num_variables)))};"]
    lines += [f"{terms(*row)} >= 1;" for row in zip(rows.data, rows.rows, strict=True)]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0)
    seconds = parser.parse_args().seconds
    import highspy  # which writes the MPS files

    print("| model | format | non-zeros | load, s | solve, s | peak, GB | objective |")
    for count in 10**5, 10**6:
        for name, model in models(count).items():
            assert isinstance(model, qubo_rl.Model)
            with tempfile.TemporaryDirectory() as folder:
                qubo_rl.write(model, path := Path(folder, "m.lp"))
                if name == "rows of two":
                    path.with_suffix(".opb").write_text(opb_text(model))
                    (highs := highspy.Highs()).silent()
                    highs.readModel(str(path))
                    highs.writeModel(str(path.with_suffix(".mps")))
                for file in sorted(Path(folder).iterdir()):
                    command = [sys.executable, "-c", _MEASURE, str(file), str(seconds)]
                    loading, solving, peak, objective = json.loads(subprocess.check_output(command))
                    figures = f"{loading:.1f} | {solving:.1f} | {peak:.2f} | {objective}"
                    entries = model.rows.nnz + model.quadratic.nnz
                    print(f"| {name} | {file.suffix[1:]} | {entries:,} | {figures} |", flush=True)


if __name__ == "__main__":
    main()

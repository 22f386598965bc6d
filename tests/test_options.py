"""Options take any kind of number."""

import json

import numpy as np

import qubo_rl
from qubo_rl import generate


def test_numpy_numbers_work_for_any_option(tmp_path):
    problem = generate("maxcut", np.int64(30), seed=np.uint8(1), density=np.float32(0.25))
    plain = {
        "steps": 40,
        "seed": 3,
        "threads": 1,
        "target": 10**6,
        "solutions": 2,
        "time_limit": 99.0,
    }
    for solver, own in (
        ("sa", {"shuffle": True, "beta_start": 0.5, "schedule": "linear"}),
        ("abs", {"windows": [2, 4]}),
    ):
        given = {key: np.array(value)[()] for key, value in (plain | own).items()}
        first, second = (qubo_rl.solve(problem, solver, **each) for each in (plain | own, given))
        assert json.loads(second.to_json())["x"] == first.x.tolist()
    run = qubo_rl.train(
        problem, "rlsa", steps=np.int64(20), sweeps=np.int32(20), output_dir=tmp_path
    )
    methods = {"sa": {"solver": "sa", "shuffle": np.True_}}
    assert run.metrics
    assert qubo_rl.compare(
        problem, methods, steps=np.int64(5), seeds=np.int8(1), output_dir=tmp_path / "b"
    ).runs

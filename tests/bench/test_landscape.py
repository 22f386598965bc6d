"""A grid of settings, as data and heat maps."""

import csv
from pathlib import Path


def test_a_landscape_is_data_and_heat_maps_and_is_not_run_twice(cli):
    command = "bench", "solvers=[rfmc]", "+instances.t={family:tsp,size:14}", "steps=4000"
    command += "+grid={beta_cost:[0,20],beta_penalty:[0.01,6]}", "output_dir=out"
    status, out, err = cli(*command)
    assert status == 0, err
    with Path("out/landscape.csv").open() as file:
        cells = {(row["beta_cost"], row["beta_penalty"]): row for row in csv.DictReader(file)}
    assert [float(row["feasible"]) for row in cells.values()] == [0, 1, 0, 1]
    assert float(cells["20", "6"]["optimal"]) > float(cells["0", "6"]["optimal"]) == 0
    assert Path("out/landscape-1.png").read_bytes().startswith(b"\x89PNG")
    written = {path: path.stat().st_mtime_ns for path in Path("out/cells").iterdir()}
    assert cli(*command)[1] == out
    assert all(path.stat().st_mtime_ns == time for path, time in written.items())
    assert "two options" in cli(*command, "grid.beta_cost=null")[2]

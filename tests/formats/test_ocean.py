"""dimod's own files."""

import json
import sys

import dimod
import pytest

import qubo_rl
from qubo_rl import InputError, read

BQM = dimod.BQM({"a": 1, ("b", 2): -2.5}, {("a", ("b", 2)): -1}, 4, "SPIN")


@pytest.mark.parametrize("name", ["model.bqm", "model.json", "model", "model.lp", "model.cqm"])
@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_dimods_files_are_read_whatever_their_names(saved, name, vartype):
    model = BQM.change_vartype(vartype, inplace=False)
    text = json.dumps(model.to_serializable())
    with model.to_file() as file:
        contents = file.read(), text.encode(), text.encode("utf-16")
    for content in contents:
        result = qubo_rl.solve(read(saved(name, content)))
        assert (
            result.objective
            == model.energy(result.sample)
            == dimod.ExactSolver().sample(model).first.energy
        )
        assert result.read_as == "bqm"


def test_other_files_of_dimods_and_other_json_are_named(saved, monkeypatch):
    dqm, damaged = dimod.DQM(), BQM.to_serializable() | {"quadratic_head": [7]}
    dqm.add_variable(2)
    with (
        dqm.to_file() as discrete,
        BQM.to_file() as binary,
        dimod.Integer("i").to_file() as quadratic,
    ):
        discrete, binary, quadratic = discrete.read(), binary.read(), quadratic.read()
    for content, message in [
        (discrete, "a dimod DiscreteQuadraticModel"),
        (quadratic, "a dimod QuadraticModel"),
        (binary[: len(binary) // 2], "damaged or truncated"),
        (json.dumps(damaged).encode(), "damaged"),
        (json.dumps(BQM.to_serializable()).encode()[:-9], "damaged or truncated"),
        (
            json.dumps(dimod.ExactSolver().sample(BQM).to_serializable()).encode(),
            "a dimod SampleSet",
        ),
        (qubo_rl.solve([[1]]).to_json().encode(), "this is a result"),
    ]:
        with pytest.raises(InputError, match=message):
            read(saved("file", content))
    monkeypatch.setitem(sys.modules, "dimod", None)
    with pytest.raises(InputError, match="extra `dimod`"):
        read(saved("file", binary))

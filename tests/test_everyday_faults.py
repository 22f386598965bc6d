"""Small inputs that users of other solvers have tripped over. Each stands for a kind of fault."""

import dataclasses
import itertools
import json
import sys
import warnings

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qubo_rl
from qubo_rl import InputError, MaxSat, generate, read
from qubo_rl.formats import solutions, starts
from qubo_rl.problems.modelling import as_model
from tests.helpers import all_bits

BQM = dimod.BQM({"a": 1, ("b", 2): -2.5}, {("a", ("b", 2)): -1}, 4, "SPIN")


@given(st.data())
def test_a_negative_weight_rewards_falsifying_its_clause(data):
    literal = st.integers(1, 4).flatmap(lambda i: st.sampled_from([i, -i]))
    clauses = data.draw(st.lists(st.lists(literal, max_size=4), min_size=1, max_size=5))
    weights = data.draw(st.lists(st.integers(-5, 5), min_size=len(clauses), max_size=len(clauses)))
    problem, costs = MaxSat(clauses, weights, [[1, -2]], size=4), {}
    for x in all_bits(4):
        false = [not any(x[abs(each) - 1] == (each > 0) for each in clause) for clause in clauses]
        if x[0] or not x[1]:
            costs[tuple(x)] = cost = int(np.dot(false, weights))
            assert problem.decode(x).objective == as_model(problem).problem.energy(x) == cost
    assert problem.floor <= min(costs.values()) == min(map(problem.energy, all_bits(4)))
    assert qubo_rl.solve(problem).objective == min(costs.values())


def test_with_negative_weights_a_cost_of_0_proves_nothing_and_a_file_keeps_them(saved, tmp_path):
    problem = MaxSat([[1], [2], *([each] for each in range(3, 40))], [-3, 1, *[1] * 37], [[2, 3]])
    qubo_rl.write(problem, tmp_path / "f.wcnf")
    assert qubo_rl.solve(read(tmp_path / "f.wcnf"), steps=50).objective == -3
    result = qubo_rl.solve(problem, initial=np.ones(39), steps=1)
    result = dataclasses.replace(result, objective=0, energy=0, stopped_by="steps", details={})
    assert (result.objective, solutions.writer(problem, "-")(result).split("\n")[1]) == (
        0,
        "s SATISFIABLE",
    )


def test_three_edges_with_no_header_are_a_matrix_with_a_warning(saved, cli):
    path = saved("m.txt", "1 2 5/2 3 1/1 3 2")
    with pytest.warns(UserWarning, match="3 by 3 matrix, but it may be edges with no header"):
        assert read(path).num_variables == 3
    with warnings.catch_warnings(action="always"):
        status, _, errors = cli("solve", path)
    assert (status, errors.count("\n"), errors.startswith("qubo-rl: warning: ")) == (0, 1, True)
    with warnings.catch_warnings(action="error"):
        read(path, "matrix")
        read(saved("m.txt", "-1 2 5/2 -3 1/1 3 2"))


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


@pytest.mark.parametrize("name", ["model", "model.txt", "model.dat"])
@pytest.mark.parametrize(
    ("content", "best"),
    [
        ("Maximize/3 x + 2 y + 1/Subject To/c: x + y + 1 <= 2/Binary/x y/End", 4),
        ("min: 2 x1 -3 ~x1 x2;/+1 x1 +1 x2 >= 1;", -3),
    ],
)
def test_a_model_is_told_by_its_content(saved, name, content, best):
    assert qubo_rl.solve(read(saved(name, content))).objective == best


@pytest.mark.parametrize("name", ["g.qubo", "g.mc", "g.cnf", "g.tsp", "g.csv", "g.mps", "g.qplib"])
@pytest.mark.parametrize(
    ("content", "kind"),
    [
        ("Minimize/x + y/Subject To/c: x + y >= 1/Binary/x y/End", "lp"),
        ("* #variable= 2/min: 2 x1;/+1 x1 +1 x2 >= 1;", "opb"),
        ("p edge 3 2/e 1 2/e 2 3", "graph"),
    ],
)
def test_a_file_under_another_formats_name_is_named_for_what_it_is(saved, name, content, kind):
    with pytest.raises(InputError, match=f"it looks like --format {kind}"):
        read(saved(name, content))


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


@pytest.mark.parametrize(
    ("heading", "ending"),
    [
        *itertools.product(
            ["TOUR_SECTION/", "TOUR_SECTION:/", "tour_section : "],
            ["", "/-1/-1/EOF", " -1 EOF", "/-1/1 2 3 4 -1/-1"],
        )
    ],
)
def test_tours_are_read_as_others_save_them(saved, heading, ending):
    problem = generate("tsp", 4)
    (bits,) = starts.read(
        saved("t.tour", f"NAME : t/TYPE : TOUR/{heading}1 3/2 4{ending}"), problem
    )
    assert problem.decode(bits).tour == [1, 3, 2, 4]


def test_a_contradiction_among_many_soft_clauses_is_infeasible_at_once(saved, cli):
    soft = "/".join(
        f"1 {a} {-b} {c} 0" for a, b, c in np.random.default_rng(0).integers(1, 300, (1000, 3))
    )
    status, output, _ = cli("solve", saved("f.wcnf", f"h 1 0/h -1 0/{soft}"), "--time-limit", 10**6)
    assert (status, "proved infeasible" in output, "penalty" in output) == (3, True, False)

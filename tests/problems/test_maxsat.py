"""MaxSAT's negative weights and contradictions."""

import dataclasses

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import qubo_rl
from qubo_rl import MaxSat, read
from qubo_rl.formats import solutions
from qubo_rl.models.modelling import as_model
from tests.helpers import all_bits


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


def test_a_contradiction_among_many_soft_clauses_is_infeasible_at_once(saved, cli):
    soft = "/".join(
        f"1 {a} {-b} {c} 0" for a, b, c in np.random.default_rng(0).integers(1, 300, (1000, 3))
    )
    status, output, _ = cli("solve", saved("f.wcnf", f"h 1 0/h -1 0/{soft}"), "--time-limit", 10**6)
    assert (status, "proved infeasible" in output, "penalty" in output) == (3, True, False)

"""CaDiCaL on formulas, against enumeration."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qubo_rl
from qubo_rl import MaxSat, generate
from qubo_rl.exact.formulas import FormulaClient
from qubo_rl.exact.process import Process
from qubo_rl.search import Budget, Search
from qubo_rl.solvers.auto.describing import features
from qubo_rl.solvers.auto.planning import plan
from tests.helpers import all_bits

LONG = 600


def formula(seed, size=7):
    """With empty, repeated and always true clauses, rewards, and weights of any scale."""
    rng = np.random.default_rng(seed)

    def clauses(count, least):
        lengths = rng.integers(least, 4, count)
        return [
            (rng.integers(1, size + 1, each) * rng.choice([-1, 1], each)).tolist()
            for each in lengths
        ]

    soft = clauses(rng.integers(0, 40), rng.integers(0, 2))
    weights = (
        rng.integers(-2 * rng.integers(2), rng.choice([2, 9, 10**6]), len(soft))
        * [1, 1, 0.37, 10**6][rng.integers(4)]
    )
    return MaxSat(soft, weights, clauses(rng.choice([0, 4, 14]), 1), size)


class Listening(FormulaClient):
    def _hear(self, kind, content):
        self.heard.append((kind, content))


@pytest.fixture(scope="module")
def process():
    with Process() as started:
        yield started


@settings(max_examples=400)
@given(seed=st.integers(0, 10**6), is_part=st.booleans())
def test_its_bounds_and_proofs_agree_with_enumeration(process, seed, is_part):
    problem, rng = formula(seed), np.random.default_rng(seed)
    x, is_free = rng.integers(0, 2, 7), rng.random(7) < (0.6 if is_part else 1)
    states = [each for each in all_bits(7) if (each == x)[~is_free].all()]
    costs = [cost for each in states if (cost := problem.decode(each).objective) is not None]
    client = Listening(Search.of(problem), process)
    client.heard = []
    client._ask(client.task(x, is_free, seed))
    client.wait(bool)
    assert client.heard[-1] == ("done", "optimal" if costs else "infeasible")
    if costs:
        found = [x, *(each for kind, each in client.heard if kind == "found")][-1]
        bound = max(each for kind, each in client.heard if kind == "bound") + client.shift
        assert problem.decode(found).objective == pytest.approx(min(costs), abs=1e-6) == bound
        assert (found == x)[~is_free].all()


@pytest.mark.parametrize("seed", range(8))
def test_by_its_name_it_reports_the_proof(seed):
    problem = formula(seed)
    costs = [cost for each in all_bits(7) if (cost := problem.decode(each).objective) is not None]
    result = qubo_rl.solve(problem, "cadical", time_limit=LONG)
    wanted = ("optimal", pytest.approx(min(costs))) if costs else ("infeasible", None)
    assert (result.status, result.objective) == wanted


def parity(size):
    """A chain of exclusive ors, both of whose ends are fixed, and which contradicts itself."""
    clauses = [[1], [-size]]
    for at in range(1, size):
        clauses += [[at, -(at + 1)], [-at, at + 1]]
    return clauses


def test_auto_proves_what_its_flips_cannot():
    result = qubo_rl.solve(MaxSat([*parity(300), [1, 2, 3]]), time_limit=LONG)
    assert (result.objective, result.status, result.details["proved_by"]) == (
        1,
        "optimal",
        "cadical",
    )


def test_a_weak_penalty_never_makes_a_broken_state_optimal():
    problem = MaxSat([[-1], [-2], [-1, -2, 3]], [50, 60, 1], [[1, 2]], penalty=1)
    result = qubo_rl.solve(problem, "cadical", time_limit=LONG)
    assert (result.objective, result.status) == (50, "optimal")


@pytest.mark.parametrize("hard", [[], [[1, 2], [-1, -2]]])
def test_it_solves_the_parts_of_lns(hard):
    problem = MaxSat([*parity(60), [1, 2, 3]], hard=hard)
    result = qubo_rl.solve(problem, "lns", steps=20, seed=0)
    assert (result.objective, result.details["ran"]) == (1, ["cadical"])


@pytest.mark.parametrize("family", ["sat", "scale-free-sat"])
def test_random_formulas_are_left_to_the_walks(family):
    entrants = plan(features(generate(family, 250)), Budget(5)).entrants
    assert "cadical" not in [each.solver for each in entrants]

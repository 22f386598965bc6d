"""No proof is false, whatever the numbers are, and one rule says what is feasible."""

import json

import dimod
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qubo_rl
from benchmarks import mixed_proofs, proofs
from qubo_rl import MaxSat, Model
from qubo_rl.dimod import QuboRLCQMSampler
from qubo_rl.exact.process import Process
from qubo_rl.formats import solutions
from qubo_rl.search import Search
from qubo_rl.search.proof import Proof
from tests.helpers import exact_solver_first

LONG = 600  # seconds, which a proof cuts short


@pytest.fixture(scope="module")
def process():
    with Process() as started:
        yield started


@settings(max_examples=150)
@given(seed=st.integers(0, 10**6))
def test_proofs_agree_with_enumeration_at_any_scale(process, seed):
    assert "FALSE" not in proofs.verdicts(proofs.case_of(seed), process).values()


def test_that_check_sees_a_false_proof_and_highs_gives_true_ones(process):
    cases = [each for each in map(proofs.case_of, range(30)) if len(set(each.costs.values())) > 1]
    assert "optimal" in [proofs.verdicts(each, process)["highs"] for each in cases]
    for case in cases:
        assert proofs.verdict(case, "optimal", max(case.costs, key=case.costs.get)) == "FALSE"
        assert proofs.verdict(case, "infeasible", None) == "FALSE"


@pytest.mark.filterwarnings("ignore::qubo_rl.errors.SolveWarning")
def test_proofs_on_products_squares_and_logic_agree_with_exact_arithmetic(process):
    """The last seeds are models on which SCIP, left to itself, proves what is false."""
    seeds = (
        *range(120),
        290,
        833,
        1282,
        1811,
        2929,
        4281,
        4521,
        5174,
        5283,
        5962,
        8979,
        10406,
        11066,
        13913,
    )
    cases = list(map(mixed_proofs.case_of, seeds))
    found = [mixed_proofs.verdicts(each, process, 1) for each in cases]
    assert not [seed for seed, each in zip(seeds, found, strict=True) if "FALSE" in each.values()]
    assert {"optimal", "infeasible", "unbounded"} <= {each.get("scip") for each in found}
    for case in (each for each in cases if abs(each.best) < 1e9):
        assert mixed_proofs.verdict(case, None, 2 * abs(float(case.best)) + 1) == "FALSE"
        assert mixed_proofs.verdict(case, "infeasible", None) == "FALSE"
        assert mixed_proofs.verdict(case, "unbounded", None) == "FALSE"


def knapsack(scale=1.0, offset=0.0):
    """Too large to enumerate; and its best value, by dynamic programming."""
    weights = np.random.default_rng(0).integers(20, 90, 40)
    best = np.zeros(901, dtype=int)
    for weight in weights:
        best[weight:] = np.maximum(best[weight:], best[:-weight] + weight + 7)
    model = Model(scale * (weights + 7), [weights], high=900, offset=offset, sense="max")
    return model, weights + 7, best[-1]


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e12), (1e-7, 0), (1e-7, 1e12), (1e9, 0.5)])
def test_highs_proves_the_true_optimum_at_any_scale_and_offset(monkeypatch, scale, offset):
    exact_solver_first(monkeypatch)
    model, values, best = knapsack(scale, offset)
    result = qubo_rl.solve(model, time_limit=LONG, threads=1, seed=0)
    assert (values @ result.x, result.details["proved_by"]) == (best, "highs")
    assert ("rounded" in result.details) == (scale < 1 < offset)


def test_large_whole_coefficients_get_no_proof_from_highs():
    weights = np.random.default_rng(0).integers(10**8, 2 * 10**8, 30)
    result = qubo_rl.solve(Model(np.ones(30), [weights], high=10**9, sense="max"), time_limit=1)
    assert ("highs" in result.details["ran"], "proved" in result.details) == (True, False)
    assert result.objective == (np.cumsum(np.sort(weights)) <= 10**9).sum()


def test_a_proof_is_withdrawn_when_a_state_refutes_it(monkeypatch):
    model = Model([1, 2], [[1, 1]], low=1)
    for proof, start in (Proof("highs"), [0, 0]), (Proof("highs", 2), [0, 1]):
        best = Search.of(model).best
        best.offer(np.array(start), model.energy(start))
        best.accept(proof)
        assert best.proof == proof
        best.offer(np.array([1, 0]), 1)
        assert best.proof is None
    monkeypatch.setattr("qubo_rl.solvers.auto.with_rows.tightened", lambda _: None)
    result = qubo_rl.solve(Model(np.ones(40), [np.ones(40)], low=3), time_limit=0.7)
    assert (result.objective, result.stopped_by, "proved" in result.details) == (3, "time", False)


def test_a_solver_that_finishes_has_proved_nothing():
    formula = MaxSat([[1], [-1], *([k, k + 1] for k in range(2, 40))])
    result = qubo_rl.solve(formula, "greedy", steps=50)
    assert "s SATISFIABLE" in solutions.writer(formula, "-")(
        type(result)(**vars(result) | {"stopped_by": "finished"})
    )


def test_an_objective_that_float64_rounds_says_so(cli):
    qubo_rl.write(Model([2**40, 1], lower=[2**20, 0], upper=[2**20, 1], sense="max"), "m.lp")
    details = json.loads(cli("solve", "m.lp", "--json")[1])["details"]
    assert (details["rounded"], "proved" in details) == (True, False)
    assert "float64 cannot hold it exactly" in cli("solve", "m.lp")[1]
    assert qubo_rl.solve([[-1e17, 0], [0, -1.0]]).details["rounded"]


def test_the_display_names_the_kind_of_proof(cli):
    for model, words in [
        (Model([1, 2]), "proved optimal by enumeration"),
        (knapsack()[0], "proved optimal by HiGHS, within its tolerances"),
        (Model(np.ones(40), [np.ones(40)], low=41), "proved infeasible by the variables' bounds"),
    ]:
        qubo_rl.write(model, "m.lp")
        assert words in cli("solve", "m.lp", "--time-limit", LONG)[1]


@pytest.mark.parametrize("size", [4, 40])
@pytest.mark.parametrize("side", [0.1 * 3 * 10, 0.7 + 0.1 * 23, 4.1 - 1.1])
def test_a_side_just_off_a_whole_number_is_that_number(size, side):
    model = Model(np.arange(size), [np.ones(size)], side, side)
    assert qubo_rl.solve(model, time_limit=LONG).objective == 3
    assert qubo_rl.solve(model, "repair", steps=50, seed=0).objective == 3


def test_loose_bounds_do_not_let_a_row_of_cents_miss_by_a_cent():
    model = Model([1, 1], [[1000.01, 0.01]], high=1000.01, upper=10**9)
    assert [model.decode(x).feasible for x in ([1, 0], [1, 1])] == [True, False]


@given(st.integers(0, 10**6))
def test_a_cqms_answer_agrees_with_dimods_check(seed):
    rng, cqm, bits = np.random.default_rng(seed), dimod.CQM(), list(dimod.Binaries(range(5)))
    weights = rng.integers(1, 9, 5) * rng.choice([1e-9, 0.1, 1, 1e4 + 0.1, 1e7])
    side = weights[:3].sum() * (1 + rng.choice([0, 1e-16, 3e-7, 1e-5]) * rng.choice([-1, 1]))
    cqm.set_objective(-sum(bits))
    load = sum(float(weight) * bit for weight, bit in zip(weights, bits, strict=True))
    cqm.add_constraint(load, rng.choice(["==", "<="]), side)
    result = qubo_rl.solve(cqm)
    assert result.feasible == cqm.check_feasible(result.sample) == (not result.violations)
    assert result.feasible == dimod.ExactCQMSolver().sample_cqm(cqm).record.is_feasible.any()
    assert QuboRLCQMSampler().sample_cqm(cqm).record.is_feasible.all() == result.feasible


def test_a_cqms_large_budget_is_not_overspent():
    cqm, (a, b) = dimod.CQM(), dimod.Binaries("ab")
    cqm.set_objective(-2 * a - b)
    cqm.add_constraint(9_000_000 * a + 1_000_001 * b <= 10_000_000)
    assert qubo_rl.solve(cqm).sample == {"a": 1, "b": 0}


def test_a_tiny_violation_does_not_rank_with_a_feasible_state():
    result = qubo_rl.solve(Model([1, 2], [[1e-13, 3e-13]], low=2e-13), steps=1)
    assert (result.status, result.x.tolist()) == ("optimal", [0, 1])

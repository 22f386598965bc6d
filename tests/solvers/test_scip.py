"""Products, logic without bounds, and numbers that are far apart. Each optimum is by algebra."""

import json
import os
import signal
import subprocess
import sys

import dimod
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from qubo_rl import InputError, Model, read, solve
from qubo_rl.dimod import QuboRLCQMSampler
from qubo_rl.exact.conditioning import conditioned
from qubo_rl.exact.convexity import are_products_tame
from qubo_rl.exact.mending import mended
from qubo_rl.exact.scaling import scaled
from qubo_rl.exact.task import Task
from qubo_rl.solvers.lns.covers import Covers
from tests.helpers import all_bits

LONG = 600  # seconds, which a proof cuts short
PROVED = {
    "a product in a row": (
        "Max/ 3 crop/st/ crop - [ water * land ] <= 0/Bounds/ water <= 5/ land <= 70",
        1050,
    ),
    "squares far apart": ("Min/ -2 x + [ 8e8 y ^2 + 5e-5 x ^2 ]|2/st/ x + y >= 3", -40_000),
    "a far optimum": ("Min/ -3 x + [ 1e-11 x ^2 ]|2/st/ x >= 2", -4.5e11),
    "an indicator with a huge bound": (
        "Max/ x + 4 b/st/ b = 1 -> x <= 1.7/ b = 0 -> x <= 5.2/Bounds/ x <= 1e13/Bin/ b",
        5.7,
    ),
    "an indicator with no bound": (
        "Max/ x + 4 b/st/ b = 1 -> x <= 1.7/ b = 0 -> x <= 9.2/Bin/ b",
        9.2,
    ),
    "an SOS with no bound": (
        "Min/ 2 x + 3 y/st/ x + 4 y >= 6/ 5 x + y >= 4/SOS/ s: S1:: x:1 y:2",
        12,
    ),
    "a semi-continuous variable with no bound": (
        "Min/ x + 9 y/st/ x + y >= 2/Bounds/ x >= 11/Semi-continuous/ x",
        11,
    ),
    "a bound past 2^53": ("Max/ x + y/st/ y <= 2/Bounds/ x <= 3e17", 3e17),
    "a huge bound that does not bind": (
        "Max/ x + n/st/ x + 2 n <= 9.5/Bounds/ x <= 1e12/Gen/ n",
        9.5,
    ),
    "a tiny coefficient": ("Max/ x/st/ y + 2e-12 x <= 6", 3e12),
    "a huge big M": ("Max/ x - 2 b/st/ x - 1e25 b <= 0/Bounds/ x <= 7/Bin/ b", 5),
    "an integer fixed with noise": ("Max/ n + b/st/ n + b <= 4/Bounds/ b = 0.99999997/Gen/ n b", 4),
}


@pytest.fixture
def lp(tmp_path):
    """From text in which / is a line break, and | a division."""

    def save(text):
        (path := tmp_path / "m.lp").write_text(f"{text}/End".replace("/", "\n").replace("|", " / "))
        return path

    return save


@pytest.mark.parametrize("name", PROVED)
def test_the_command_proves_the_right_answer(cli, lp, name):
    text, best = PROVED[name]
    status, output, errors = cli("solve", lp(text), "--json", "--time-limit", LONG)
    result = json.loads(output)
    assert (status, errors, result["status"]) == (0, "", "optimal")
    assert result["objective"] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "best"),
    [
        ("Min/ z/st/ [ 4e6 y ^2 - 4e-8 x ^2 ] <= -1/ x - z = 0", 5000),
        ("Min/ x + y/st/ 3e4 b + x + 2 y >= 2e5/ [ x ^2 + y ^2 ] <= 9e9/Bin/ b", 85_000),
        ("Max/ x + n/st/ n <= 2/Bounds/ x <= 3e17/Gen/ n", 3e17),
    ],
)
def test_models_that_may_allow_no_proof_get_their_optimum(lp, text, best):
    assert solve(read(lp(text)), steps=50).objective == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "Max/ x/st/ y + 3e-9 z <= 2/ x - y >= 1",
        "Max/ x - 5 b/st/ b = 0 -> x <= 3/Bin/ b",
        "Max/ x/st/ x - y + [ z ^2 ] <= 4",
    ],
)
def test_an_unbounded_model_is_proved_so(lp, text):
    assert solve(read(lp(text)), time_limit=LONG).status == "unbounded"


def test_an_unbounded_that_is_not_trusted_keeps_the_best_answer(lp):
    model = read(lp("Max/ x + n/st/ n + 1e-8 y + z <= 900/ y + 1e-8 z <= 1/Gen/ n"))
    with pytest.warns(UserWarning, match="may be unbounded"):
        result = solve(model, steps=1, initial={"x": 7e9, "n": 900, "y": 0, "z": 0})
    assert (result.status, result.objective >= 7e9 + 900) == ("feasible", True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Max/ x + y/st/ wide: x - 1e22 b + y <= 0/ x + y + b >= 1/Bin/ b", "10\\^15.*'wide'"),
        ("Max/ n/st/ n >= 1/Bounds/ n <= 1e17/Gen/ n", "'n' is an integer with a bound beyond"),
    ],
)
def test_numbers_that_no_solver_can_work_with_are_refused_by_name(lp, text, cause):
    with pytest.raises(InputError, match=cause):
        solve(read(lp(text.replace("x + y + b >= 1", "x + y + 1e-22 b >= 1"))), time_limit=LONG)


def test_our_own_search_takes_logic_without_bounds(lp):
    model = read(lp(PROVED["an SOS with no bound"][0]))
    assert solve(model, "repair", steps=200, seed=0).objective == pytest.approx(12)


@given(st.integers(0, 10**6))
def test_other_units_and_smaller_big_ms_keep_every_state_and_its_cost(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(-5, 6, (3, 5)) * 1.0
    rows[range(3), rng.integers(2, 5, 3)] *= 1e9
    sides = rng.integers(-9, 9, 3) + np.where(rng.random(3) < 0.5, rows[:, 2:].sum(axis=1), 0)
    is_upper = rng.random(3) < 0.5
    model = Model(
        rng.normal(size=(5, 5)),
        rows,
        np.where(is_upper, -np.inf, sides),
        np.where(is_upper, sides, np.inf),
        upper=[4, 6, 1, 1, 1],
        kinds=2 * ["continuous"] + 3 * ["binary"],
    )
    view = conditioned(model)
    for bits in all_bits(3):
        for reals in [0, 0], [4, 6], *rng.integers(0, 5, (3, 2)):
            x = np.append(reals, bits) * 1.0
            assert view.problem.decode(view.project(x)) == model.decode(x)


@pytest.mark.parametrize(
    ("matrix", "sides", "upper", "is_tame"),
    [
        ([[1, 1.9], [0, 1]], (None, 1), None, True),
        ([[1, 2.1], [0, 1]], (None, 1), None, False),
        ([[1e9, 0], [0, -1e-9]], (None, 1), None, False),
        ([[-1, 0], [0, -1]], (-1, None), None, True),
        ([[1, 0], [0, 1]], (1, 1), None, False),
        ([[0, 1], [0, 0]], (1, 1), 1e5, True),
        (np.full((3, 3), 0.9) + np.eye(3) / 10, (None, 1), None, True),
    ],
)
def test_products_without_bounds_are_trusted_only_if_convex(matrix, sides, upper, is_tame):
    zeros = np.zeros(len(matrix))
    model = Model(zeros, [zeros], *sides, upper=upper, kinds="continuous", products={0: matrix})
    assert are_products_tame(model) == is_tame


def test_an_answer_that_misses_its_rows_by_a_share_of_their_size_is_mended():
    model = Model(
        [1, 1, 1],
        [[0, 0, 0], [1, -1, 0]],
        [25e6, 1000],
        [25e6, 1000],
        kinds="continuous",
        products={0: np.diag([1, 1, 0])},
        sos=[(1, [0, 2])],
    )
    values = np.array([4000.001, 2999.998, 1e-5])
    x = mended(scaled(model).program, Task(model.lower, model.upper), values)
    assert (model.decode(values).feasible, model.decode(x).feasible) == (False, True)
    assert x == pytest.approx([4000, 3000, 0], abs=1e-6)


def test_tidying_an_answers_digits_breaks_no_row():
    (x, y), cqm = dimod.Reals("xy"), dimod.CQM()
    cqm.set_objective(x + 2 * y)
    cqm.add_constraint(9 * x - 13 * y == 0)
    cqm.add_constraint(7 * x >= 3e6)
    found = QuboRLCQMSampler().sample_cqm(cqm, time_limit=LONG, num_reads=1).first
    assert (found.is_feasible, found.energy) == (True, pytest.approx(3e6 / 7 * 31 / 13))


def tangled(size):
    """Each row has a product of two neighbours."""
    products = {
        row: sparse.coo_array(([1], ([row], [(row + 1) % size])), (size, size))
        for row in range(size)
    }
    rng = np.random.default_rng(0)
    gains, rows = 1 + rng.random(size), np.eye(size)[rng.permutation(size)] / 3
    return Model(gains, rows, None, 20, upper=9, kinds="continuous", sense="max", products=products)


@pytest.mark.parametrize("how", ["time", "interrupt"])
def test_a_limit_or_a_signal_ends_scip(monkeypatch, how):
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1]
    )

    def callback(progress):
        if how == "interrupt" and progress.objective:
            os.kill(os.getpid(), signal.SIGINT)

    model = tangled(300)
    result = solve(model, time_limit=1 if how == "time" else LONG, callback=callback, solutions=2)
    assert (result.stopped_by, result.details["ran"]) == (how, ["scip"])
    assert result.objective == model.decode(result.x).objective
    assert {each.poll() is not None for each in started} == {True}


@given(st.integers(0, 10**6))
def test_with_a_cover_fixed_the_linear_program_is_the_model(seed):
    rng = np.random.default_rng(seed)
    pairs, *matrices = rng.integers(-3, 4, (3, 7, 7)) * (rng.random((3, 7, 7)) < 0.06)
    matrices[0][0, 1] = 1
    rows, products = rng.integers(-3, 4, (2, 7)), dict(enumerate(matrices))
    model = Model(pairs, rows, None, 5, upper=9, kinds="continuous", products=products)
    whole, x = scaled(model).program, rng.uniform(0, 9, 7)
    is_free = Covers(model, rng).free(x)
    linear = whole.simplest(Task(np.where(is_free, 0, x), np.where(is_free, 9, x), x))
    other = np.where(is_free, rng.uniform(0, 9, 7), x)
    assert linear.nonlinear is None
    assert linear.high - linear.loads(other) == pytest.approx(whole.high - whole.loads(other))
    change = model.assess(other)[0] - model.assess(x)[0]
    assert scaled(model).unit * linear.cost @ (other - x) == pytest.approx(change, abs=1e-9)


def test_a_search_says_why_scip_cannot_start(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    with pytest.warns(UserWarning, match="without SCIP: cannot start"):
        assert "scip_failed" in solve(tangled(5), time_limit=LONG).details


def test_a_dense_portfolio_is_left_to_our_own_search_in_a_short_time():
    root = np.random.default_rng(0).normal(size=(1200, 20))
    model = Model(root @ root.T + np.eye(1200), np.ones(1200), 1, 1, kinds="continuous")
    result = solve(model, time_limit=2, callback=lambda seen: seen.feasible)
    assert (result.feasible, result.details["ran"]) == (True, ["repair"])

"""The rows engine, the solver `repair`, its environment and its training."""

import json
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

import qubo_rl
import qubo_rl.envs
from qubo_rl import InputError, MaxSat, Model, generate
from qubo_rl.engines.hardware import Hardware
from qubo_rl.engines.rows import RowsEngine, duals, tables
from qubo_rl.learning.episodes.repair import FEATURES, STAGES
from qubo_rl.presolve.propagation import tight_model
from tests.helpers import all_values, random_model

KNAPSACK = generate("quadratic-knapsack", 120, order=3)
ONE = np.ones(1, dtype=bool)


def engine_of(model):
    return RowsEngine(model, tight_model(model), 1, Hardware())


def check_state(engine):
    """The kernels' running parts are what the values imply."""
    own, (state,) = engine.tables, engine._states
    cost, excess = engine.model.assess(state.x)
    counted = engine.model.hard & (np.diff(engine.model.rows.indptr) > 0)  # no move mends the rest
    assert state.totals[:2] == pytest.approx([excess @ counted, cost], abs=1e-6)
    broken = state.broken[: state.counts[tables.BROKEN]]
    assert sorted(broken) == np.flatnonzero(state.gap[: own.hard] > 0).tolist()
    assert engine.model.assess(state.lowest_x)[0] == pytest.approx(state.totals[3], abs=1e-6)
    for row in range(len(own.limit)):
        places = np.arange(own.bits_at[row], own.row_at[row + 1])
        bits = state.member[places]
        steps = np.where(state.x[bits] == own.lower[bits], 1, -1)
        lowers = steps * own.coefficient[state.entry[places]] < 0
        assert (lowers == (places < state.split[row])).all()


@given(st.integers(0, 10**6), st.booleans())
def test_chains_keep_their_sums_right(seed, tabled):
    engine = engine_of(random_model(seed, soft=True)[0])
    if not tabled:
        engine.tables = engine.tables._replace(table=np.zeros((0, 0)))
    engine.seed(seed)
    engine.restart(ONE, None, 20.0)
    for _ in range(3):
        engine.anneal(1, [20.0], [5], [3])
        check_state(engine)


def test_couplings_that_are_searched_for_give_the_moves_of_a_full_table():
    ends = []
    for tabled in True, False:
        engine = engine_of(generate("channels", 400, order=3))
        if not tabled:
            engine.tables = engine.tables._replace(table=np.zeros((0, 0)))
        engine.seed(0)
        engine.restart(ONE, None, 5.0)
        engine.anneal(5, [5.0], [6], [4])
        ends.append(engine.bits().tolist())
    assert ends[0] == ends[1]


@pytest.mark.parametrize("family", ["set-cover", "facilities", "knapsack"])
def test_weighting_keeps_every_score_right(family):
    engine = engine_of(generate(family, 60))
    engine.seed(0)
    engine.restart(ONE, None, None)
    engine.weigh(3)
    check_state(engine)
    own, (state,) = engine.tables, engine._states
    for bit in range(engine.size):
        span = slice(own.column_at[bit], own.column_at[bit + 1])
        rows, rises = own.row_of[span], (1 - 2 * state.x[bit]) * own.coefficient[span]
        gains = state.gap[rows].clip(0) - (state.gap[rows] + rises).clip(0)
        assert state.score[bit] == pytest.approx(gains @ state.weight[rows], abs=1e-6)


def test_the_prices_of_equalities_change_no_feasible_cost_and_approach_the_duals():
    model = Model([5, 7, 90, 93], [[1, 1, 0, 0], [0, 0, 1, 1]], 1, 1)
    tilt = duals.tilt(model, 3.0)
    assert len({round(tilt @ x, 9) for x in all_values(model) if model.decode(x).feasible}) == 1
    assert np.abs(model.linear + tilt).max() < 3.5


@pytest.mark.parametrize(
    "options",
    [
        {"moves": "weighting"},
        {"control": "race", "moves": "chains"},
        {"control": "policy"},
        {"heat": 0.1, "depth": 4},
    ],
    ids=str,
)
def test_each_way_of_searching_solves_a_small_assignment(options):
    model = generate("assignment", 27, order=3)
    choices = np.eye(3, dtype=int)[np.indices((3,) * 9).reshape(9, -1).T].reshape(-1, 27)
    costs, excess = model.assess(choices)
    result = qubo_rl.solve(model, "repair", steps=300, seed=0, **options)
    assert result.objective == costs[~excess.any(axis=1)].min()
    assert (result.work["policy_calls"] > 0) == (options.get("control") == "policy")


def test_wide_integers_and_exact_sums_are_reached():
    model = Model([[1, 0], [0, 1]], [[1, 1]], 200_001, 200_001, lower=-(10**6), upper=10**6)
    assert sorted(qubo_rl.solve(model, steps=500, seed=0).x) == [100_000, 100_001]


def test_a_seed_and_steps_repeat_with_any_threads():
    def outcome(seed, threads):
        result = qubo_rl.solve(KNAPSACK, steps=150, seed=seed, threads=threads)
        return result.x.tolist(), result.replica_energies, result.work

    assert outcome(1, 1) == outcome(1, 3) != outcome(2, 1)


def test_a_warm_start_is_never_lost_and_alternatives_are_feasible_and_distinct():
    good = qubo_rl.solve(KNAPSACK, steps=500, seed=0, solutions=12)
    assert qubo_rl.solve(KNAPSACK, steps=1, seed=0, initial=good.sample).objective >= good.objective
    assert len({each.x.tobytes() for each in good.solutions}) == 12
    values = [KNAPSACK.decode(each.x).objective for each in good.solutions]
    assert values == sorted(values, reverse=True) == [each.objective for each in good.solutions]
    assert values[-1] > 0.98 * values[0] == 0.98 * good.objective


def test_hard_clauses_hold_whatever_the_penalty():
    rng = np.random.default_rng(0)
    hard = [rng.choice(60, 3, replace=False) + 1 for _ in range(150)]
    formula = MaxSat([[-bit] for bit in range(1, 61)], hard=hard, penalty=0.01)
    for solver in "auto", "repair":
        result = qubo_rl.solve(formula, solver, steps=100, seed=0)
        assert (result.solver, result.feasible, result.objective) == (
            "repair",
            True,
            result.x.sum(),
        )


def test_hard_clauses_keep_their_penalty_beside_huge_weights():
    chain = [[bit, bit + 1] for bit in range(1, 21)]
    soft = [[-bit, -bit - 1, -bit - 2] for bit in range(1, 39)]
    result = qubo_rl.solve(MaxSat(soft, [2**55] + [1] * 37, chain), steps=30, seed=0)
    assert (result.solver, result.objective) == ("rlsa", 0)


def test_a_permutation_is_searched_under_its_rows():
    problem = generate("qap", 6)
    assert (
        qubo_rl.solve(problem, "repair", steps=200, seed=0).objective
        == qubo_rl.solve(problem).objective
    )


@pytest.mark.parametrize(
    ("solver", "options", "cause"),
    [
        ("repair", {"moves": "weighting"}, "linear objective"),
        ("repair", {"control": "race", "depth": 4}, "control=fixed"),
        ("repair", {"control": "race", "policy": len}, "no policy runs"),
    ],
)
def test_what_cannot_run_is_refused(solver, options, cause):
    with pytest.raises(InputError, match=cause):
        qubo_rl.solve(KNAPSACK, solver, steps=1, **options)


def test_the_environment_passes_gymnasiums_checks_and_reports_true_energies():
    env = gymnasium.make("qubo_rl/Repair-v0", problem=KNAPSACK, steps=48).unwrapped
    check_env(env, skip_render_check=True)
    env = gymnasium.make("qubo_rl/Repair-v0", problem=KNAPSACK, steps=48).unwrapped
    env.reset(seed=0)
    steps = [env.step(np.full(3, 0.5)) for _ in range(STAGES)]
    assert [each[2] for each in steps] == [False] * (STAGES - 1) + [True]
    assert steps[-1][1] > 0 == steps[0][1]
    assert steps[-1][4]["lowest_energy"] == KNAPSACK.energy(env.best_solution())


def test_each_part_of_an_action_does_what_it_says():
    envs = gymnasium.make_vec("qubo_rl/Repair-v0", 4, problem=generate("matching", 100), steps=240)
    envs.reset(seed=0)
    actions = np.array([[0.9, 0.5, 0.5], [0.1, 0.5, 0.5], [0.5, 0, 0], [0.5, 0, 1]])
    for _ in range(3):
        seen = dict(zip(FEATURES, envs.step(actions)[0].T, strict=True))
    assert seen["climbed"][0] > seen["climbed"][1]
    assert seen["cut"][2] > seen["cut"][1]
    assert seen["effort"][3] > seen["effort"][2]


def test_observations_do_not_depend_on_the_scale_of_the_model():
    def seen(scale):
        model = Model(
            KNAPSACK.quadratic * scale, KNAPSACK.rows * 4 * scale, high=KNAPSACK.high * 4 * scale
        )
        env = gymnasium.make("qubo_rl/Repair-v0", problem=model, steps=48)
        env.reset(seed=0)
        return [env.step(np.full(3, 0.5))[0] for _ in range(5)]

    assert np.array(seen(1)) == pytest.approx(np.array(seen(1024)), abs=1e-5)


def test_a_function_steers_the_solver():
    calls = []

    def policy(observations):
        calls.append(observations.shape)
        return np.full((len(observations), 3), 0.5)

    result = qubo_rl.solve(KNAPSACK, "repair", policy=policy, steps=48, replicas=2)
    assert calls == [(2, len(FEATURES))] * STAGES
    assert result.feasible


def test_training_improves_on_its_start_and_its_files_solve(cli):
    """The untrained start is far too hot for covering, and a few updates learn to cool."""
    run = qubo_rl.train(
        lambda rng: generate("set-cover", 400, int(rng.integers(2**31))),
        "repair",
        steps=1500,
        shortest=24,
        longest=24,
        learning_rate=5e-3,
        output_dir="run",
        **{"validation.instances": 3},
    )
    assert run.metrics[-1]["validation/energy"] < run.metrics[0]["validation/start_energy"]
    qubo_rl.write(KNAPSACK, "m.lp")
    results = [
        json.loads(
            cli("solve", "m.lp", "--checkpoint", name, "--steps", 48, "--seed", 0, "--json")[1]
        )
        for name in (run.checkpoint, Path("run/policy.json"))
    ]
    assert (results[0]["solver"], results[0]["x"]) == ("repair", results[1]["x"])

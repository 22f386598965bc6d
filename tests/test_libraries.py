"""Pyomo, docplex, Qiskit Optimization and Leap's samplers, through the real packages."""

import subprocess
import sys

import dimod
import numpy as np
import pyomo.environ as pyo
import pyomo.kernel
import pytest
from docplex.mp.model import Model as Docplex
from pyomo.dae import ContinuousSet, DerivativeVar
from qiskit_optimization import QuadraticProgram

import qubo_rl.pyomo
from qubo_rl import InputError, solve
from qubo_rl.dimod import QuboRLCQMSampler, QuboRLDQMSampler, QuboRLHybridSampler

LONG = 600
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def in_pyomo(need=2.5):
    model = pyo.ConcreteModel()
    model.open, model.buy = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Integers, bounds=(0, 4))
    model.plant = pyo.Block()
    model.plant.flow = pyo.Var(["north"], domain=pyo.NonNegativeReals)
    model.size, model.demand = pyo.Var(initialize=4), pyo.Param(initialize=need, mutable=True)
    model.size.fix()
    flow = model.plant.flow["north"]
    model.goal = pyo.Objective(
        expr=100 - 10 * model.open - 2 * flow - 9 * model.buy, sense=pyo.maximize
    )
    model.need = pyo.Constraint(expr=(model.demand + 1, flow + model.buy + 1, 99))
    model.link = pyo.Constraint(expr=flow <= model.size * model.open)
    model.off = pyo.Constraint(expr=flow <= 0)
    model.off.deactivate()
    return model


def test_pyomo_gets_its_values_and_statuses():
    assert solve(in_pyomo(), steps=5).sample == {"open": 1, "plant.flow[north]": 2.5, "buy": 0}
    solver, model = pyo.SolverFactory("qubo_rl"), in_pyomo()
    assert isinstance(solver, qubo_rl.pyomo.QuboRL)
    assert solver.available()
    solver.options["seed"] = 7
    results = solver.solve(model, tee=True, timelimit=LONG)
    pyo.assert_optimal_termination(results)
    assert (pyo.value(model.goal), results.problem.upper_bound, solver.result.seed) == (85, 85, 7)
    results = solver.solve(model, warmstart=True, options={"solver": "repair", "steps": 1})
    assert pyo.value(model.goal) == pytest.approx(85)
    assert not pyo.check_optimal_termination(results)
    results = solver.solve(model := in_pyomo(), load_solutions=False, steps=5)
    assert model.open.value is None
    model.solutions.load_from(results)
    assert pyo.value(model.goal) == 85
    results = solver.solve(in_pyomo(9), steps=5)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


@pytest.mark.parametrize("tee", [False, True])
def test_pyomos_tee_prints_the_log(capsys, tee):
    pyo.SolverFactory("qubo_rl").solve(in_pyomo(), tee=tee)
    assert ("bound" in capsys.readouterr().out) == tee


def test_pyomo_takes_products_and_piecewise_functions_and_names_the_rest():
    model = pyo.ConcreteModel()
    model.x, model.y, model.b = pyo.Var(bounds=(0, 3)), pyo.Var(), pyo.Var(domain=pyo.Binary)
    model.f = pyo.Piecewise(
        model.y, model.x, pw_pts=[0, 1, 2, 3], f_rule=[4, 0, 3, -2], pw_constr_type="EQ"
    )
    model.cap = pyo.Constraint(expr=model.x * model.b + 2 * model.x * (1 - model.b) <= 2.9)
    model.goal = pyo.Objective(expr=model.y + model.b)
    assert solve(model, steps=5).objective == pytest.approx(-0.5)
    model.odd = pyo.Constraint([1, 2], rule=lambda m, k: pyo.sin(m.x) <= k)
    with pytest.raises(InputError, match=r"nor quadratic \(2\): 'odd\[1\]', 'odd\[2\]'"):
        solve(model)
    with pytest.raises(InputError, match="create_instance"):
        solve(pyo.AbstractModel())


def test_pyomo_gets_a_value_for_every_variable_and_keeps_none_that_is_old():
    model, solver = in_pyomo(), pyo.SolverFactory("qubo_rl")
    model.idle, model.price = pyo.Var(bounds=(2, 3)), pyo.Param(initialize=0, mutable=True)
    model.goal.expr += model.price * model.idle
    solver.solve(model)
    assert (pyo.value(model.goal), 2 <= model.idle.value <= 3) == (85, True)
    model.demand = 9
    assert solver.solve(model).solver.termination_condition == "infeasible"
    assert (model.buy.value, model.size.value) == (None, 4)


def test_pyomo_may_give_a_block_or_a_discretised_model_but_not_its_kernel():
    model = pyo.ConcreteModel()
    model.time, model.part = ContinuousSet(bounds=(0, 3)), pyo.Block()
    model.heat = pyo.Var(model.time, bounds=(0, 50))
    model.part.goal = pyo.Objective(expr=model.heat[3], sense=pyo.maximize)
    pyo.SolverFactory("qubo_rl").solve(model.part)
    assert model.heat[3].value == 50
    model.rise = DerivativeVar(model.heat, bounds=(0, 4))
    model.heat[0].fix(1)
    with pytest.raises(InputError, match="DerivativeVar components"):
        solve(model)
    pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=6)
    assert solve(model).objective == pytest.approx(13)
    with pytest.raises(InputError, match=r"pyomo\.core\.kernel"):
        pyo.SolverFactory("qubo_rl").solve(pyomo.kernel.block())


@pytest.mark.parametrize(("domain", "step"), [(pyo.Binary, 1), (pyo.Reals, 1), (pyo.Reals, 0.3)])
def test_pyomo_variables_may_be_fixed_at_another_solvers_noisy_values(domain, step):
    model = pyo.ConcreteModel()
    model.used, model.n = pyo.Var(domain=domain), pyo.Var(domain=pyo.Integers, bounds=(0, 9))
    model.all = pyo.Constraint(expr=2 * model.used + step * model.n == 2 + 5 * step)
    model.alone = pyo.Constraint(expr=model.used == 1)
    model.used.fix(1 - 3e-8, skip_validation=True)
    assert solve(model).sample == {"n": 5}


def test_docplex_functions_need_no_bounds_and_may_be_the_whole_objective():
    model = Docplex()
    x, y = model.continuous_var(-model.infinity, name="x"), model.continuous_var(name="y")
    model.add_constraint(x + y == 10)
    model.add_constraint(model.min(x, y) <= 2)
    model.minimize(model.abs(x - 4) + model.max(y, 7))
    assert solve(model, time_limit=LONG).objective == pytest.approx(10)
    model = Docplex()
    a, b = model.binary_var_list(2)
    model.add_constraint(a + b <= 1)
    model.maximize(model.logical_or(a, b))
    assert solve(model).objective == 1


def test_a_side_or_a_bound_that_is_nan_is_refused_by_name():
    program = QuadraticProgram()
    program.integer_var(0, 3, "vans")
    program.linear_constraint([2], ">=", np.nan, "orders")
    with pytest.raises(InputError, match=r"side that is NaN.*'orders'"):
        solve(program)
    program.continuous_var(0, np.nan, "fuel")
    with pytest.raises(InputError, match=r"bound that is NaN.*'fuel'"):
        solve(program)


def test_docplex_takes_every_kind_of_row():
    model = Docplex()
    x, n, b = model.continuous_var(0, 9, "x"), model.integer_var(name="n"), model.binary_var("b")
    s, u, v = (
        model.semicontinuous_var(3, 8, "s"),
        model.continuous_var(ub=2),
        model.continuous_var(ub=1),
    )
    model.maximize(x + 2 * n - s + 4 * b + u + v - n * n / 10 + 1)
    model.add_constraint(2 * n + 1 <= x)
    model.add_range(1, s + b, 7)
    model.add_indicator(b, x <= 8.5)
    model.add_constraint(b * n <= 3)
    model.add_sos1([u, v])
    result = solve(model, steps=5)
    assert result.sample == {"x": 8.5, "n": 3, "b": 1, "s": 0, "x5": 2, "x6": 0}
    assert result.objective == pytest.approx(20.6)
    model.add_equivalence(b, n >= 2, name="same")
    with pytest.raises(InputError, match=r"Equivalence.*'same'"):
        solve(model)


def test_qiskit_agrees_with_the_answer():
    program = QuadraticProgram()
    program.binary_var("a")
    program.integer_var(-3, 5, "n")
    program.continuous_var(0, 2.5, "x")
    program.maximize(1, {"a": -1, "x": 1}, {("a", "n"): 2, ("n", "a"): 1})
    program.linear_constraint({"n": 1, "x": 1}, "<=", 4.5)
    program.quadratic_constraint({"a": 1}, {("n", "n"): 1}, "<=", 10)
    result = solve(program, steps=5)
    assert result.sample == {"a": 1, "n": 3, "x": 1.5}
    assert program.is_feasible(result.x)
    assert program.objective.evaluate(result.x) == result.objective


def test_none_of_them_is_imported_by_a_solve():
    script = "import sys, qubo_rl; qubo_rl.solve([[1]]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"pulp", "pyomo", "docplex", "qiskit_optimization", "dimod"} & set(loaded)


def test_a_cqm_may_have_reals_unbounded_integers_and_products_of_spins():
    (s, t), n, x = dimod.Spins("st"), dimod.Integer("n"), dimod.Real("x", lower_bound=-5)
    cqm = dimod.CQM()
    cqm.set_objective(x + 3 * s + t - n)
    cqm.add_constraint(s * t + s <= -1)
    cqm.add_constraint(n - x <= 3.25)
    cqm.add_constraint(2 * n + t * n <= 7)
    cqm.add_constraint(x >= 0.5, weight=0.25)
    found = QuboRLCQMSampler().sample_cqm(cqm, time_limit=LONG)
    assert found.record.is_feasible.all()
    assert found.first.energy == pytest.approx(-1.25 - 3 + 1 - 2 + 0.25 * 1.75, abs=1e-9)


@pytest.mark.parametrize("size", [0, 4, 9])
def test_the_dqm_sampler_agrees_with_dimods_exact_one(size):
    rng, dqm = np.random.default_rng(size), dimod.DQM()
    for at in range(size):
        dqm.set_linear(dqm.add_variable(2 + at % 3, ("v", at)), rng.normal(size=2 + at % 3))
        for other in range(at):
            dqm.set_quadratic(("v", at), ("v", other), rng.normal(size=(2 + at % 3, 2 + other % 3)))
    dqm.offset = 2
    found = QuboRLDQMSampler().sample_dqm(dqm, label="plan", steps=300, seed=0)
    best = dimod.ExactDQMSolver().sample_dqm(dqm).first.energy if size else 2
    assert found.first.energy == pytest.approx(best) == dqm.energy(found.first.sample)
    assert found.info["problem_label"] == "plan"


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_the_hybrid_sampler_agrees_with_dimods_exact_one(vartype):
    bqm = dimod.generators.gnp_random_bqm(
        10, 0.5, vartype, random_state=1, bias_generator=lambda n: np.arange(n) % 5 - 2
    )
    sampler = QuboRLHybridSampler(solver={"category": "hybrid"})
    dimod.testing.assert_sampler_api(sampler)
    assert (
        sampler.sample(bqm, label="x").first.energy == dimod.ExactSolver().sample(bqm).first.energy
    )
    assert sampler.sample_qubo({("a", "a"): -1}, time_limit=3).first.sample == {"a": 1}


@pytest.mark.parametrize(
    ("kind", "name"),
    [(QuboRLCQMSampler, "cqm"), (QuboRLDQMSampler, "dqm"), (QuboRLHybridSampler, "bqm")],
)
def test_each_stand_in_has_what_programs_for_leap_read(kind, name):
    with kind(token="unused") as sampler:
        assert name in sampler.solver.name
        assert sampler.properties["supported_problem_types"] == [name]
        assert kind.default_solver == {"supported_problem_types__contains": name}
        assert sampler.min_time_limit(dimod.BQM("SPIN")) >= 3
        assert "time_limit" in sampler.parameters

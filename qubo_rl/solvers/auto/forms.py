"""Presolving for `auto`: the forms in which a problem can be searched, by name."""

from qubo_rl.engines.hardware import Hardware
from qubo_rl.models import rewriting
from qubo_rl.models.modelling import as_model, has_rows
from qubo_rl.presolve.guess import Guess, counted
from qubo_rl.presolve.reduction import reduce
from qubo_rl.problems import MaxSat, Problem, View
from qubo_rl.search import Stop
from qubo_rl.solvers.auto import enumeration
from qubo_rl.structures.compiled import views
from qubo_rl.structures.packing import finder as packing
from qubo_rl.structures.shop import finder as shops

# The main form: the problem as a model if it has rows, and otherwise made smaller.
MAIN, PACKING, FORMULA, SHOP = "main", "packing", "formula", "shop"
Forms = dict[str, Guess]


def forms_of(problem: Problem, stop: Stop, hardware: Hardware) -> Forms:
    if has_rows(problem):
        view = as_model(problem)
        forms = {MAIN: Guess(view)}
        view = view.then(rewriting.searchable(view.problem))
        if view.problem.products.size:
            return forms
        if (packed := packing.view(view.problem)) is not None:
            forms[PACKING] = Guess(view.then(packed))
        elif (shop := shops.view(view.problem)) is not None:
            lanes = sum(len(each.nodes) for each in shop.problem.machines)
            forms[SHOP] = Guess(view.then(shop), says=(f"a shop of {counted(lanes, 'machine')}",))
        elif isinstance(problem, MaxSat):
            forms[FORMULA] = Guess(View.of(problem)._replace(unit=None))  # ranked feasible first
        return forms
    reduced = reduce(problem, stop.timed_limit)
    is_tiny = enumeration.can_enumerate(reduced.problem)
    guesses = [] if is_tiny else views.find(problem, reduced, stop, hardware)
    return {MAIN: Guess(reduced)} | {f"view {at + 1}": each for at, each in enumerate(guesses)}

"""Presolving for `auto`: the forms in which a problem can be searched, by name."""

from qubo_rl.engines.hardware import Hardware
from qubo_rl.models import rewriting
from qubo_rl.models.modelling import as_model, has_rows
from qubo_rl.presolve.reduction import reduce
from qubo_rl.problems import Problem, View
from qubo_rl.search import Stop
from qubo_rl.solvers.auto import enumeration
from qubo_rl.structures.found import MAIN, Guess, Setting
from qubo_rl.structures.registry import STRUCTURES

Forms = dict[str, Guess]


def forms_of(problem: Problem, stop: Stop, hardware: Hardware) -> Forms:
    main: View[Problem]
    if has_rows(problem):
        main = model = as_model(problem)
        searched: View[Problem] = model.then(rewriting.searchable(model.problem))
    else:
        main = searched = reduce(problem, stop.timed_limit)
    guesses: list[Guess] = []
    if has_rows(problem) or not enumeration.can_enumerate(main.problem):
        for find, _ in STRUCTURES:
            guesses += find(Setting(problem, searched, stop, hardware.on_host()), guesses)
    forms = {MAIN: Guess(main, entrants=())}
    for number, each in enumerate(guesses, start=1):
        name = each.name or f"view {number}"
        entrants = tuple(entrant._replace(form=name) for entrant in each.entrants)
        forms[name] = each._replace(entrants=entrants, name=name)
    return forms

"""How `auto` will spend a budget. A plan is data, and a pure function of the features."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from qubo_rl.search import Budget
from qubo_rl.solvers.auto.describing import Features, Form
from qubo_rl.structures.found import MAIN, Entrant

ENUMERATION = Entrant("exact")  # it comes first, and the others run only if it leaves things open


@dataclass(frozen=True)
class Tuning:
    """The numbers that a plan rests on."""

    trial: float = 0.06  # of the time limit, for each rival
    trials: float = 0.2  # and for all of them at most
    check: float = 0.025  # for each search that goes on from the winner's best state
    # The prior shares of a model's time: our own search, afresh and from the best state; an exact
    # solver on the whole model, and on neighbourhoods.
    own: float = 0.15
    refining: float = 0.25
    tree: float = 0.35
    lns: float = 0.25
    beside_structure: float = 0.3  # times those, where a structure's own search is the favourite
    starting: float = 0.15  # seconds, about, that an exact solver's process takes to start
    entries: float = 30_000  # for each second, beyond which a tree does not get past its root
    lines: float = 30_000  # rows and variables for each second, beyond which an LP is too slow
    products: float = 300_000  # for each second, beyond which scaling them for SCIP is too slow
    crowded: float = 0.25  # of the pairs are coupled: a sweep on torch would be all launches


class Plan(NamedTuple):
    """The likeliest winner is first. The scheduler shares the time among them."""

    entrants: tuple[Entrant, ...]


def plan(features: Features, budget: Budget, tuning: Tuning = Tuning()) -> Plan:
    """A search that steps bound must repeat, so nothing in its plan is timed."""
    limit = budget.time_limit if budget.steps is None else None
    if features.entries is None:
        entrants = [] if features.is_tiny else _without_rows(features, limit, tuning)
    else:
        entrants = _with_rows(features, limit, tuning)
    return Plan((ENUMERATION, *entrants) if features.is_tiny else tuple(entrants))


def _with_rows(features: Features, limit: float | None, tuning: Tuning) -> list[Entrant]:
    exact, is_sure = features.exact_solver, any(each.is_sure for each in features.forms)
    if exact == "highs" and features.continuous == features.variables > 0:
        return [Entrant(exact)]
    own = [each for form in features.forms for each in form.entrants]
    leads = any(each.share >= 1 for each in own)
    scale = tuning.beside_structure if leads else 1
    if features.has_linear_rows and not is_sure:
        own.append(Entrant("repair", share=tuning.own * scale))
    own.sort(key=lambda each: -each.share)
    if limit is None:
        return (
            own[:1]
            if exact is None or features.is_discrete or is_sure
            else [*own[:1], Entrant(exact)]
        )
    if exact is None or (own and limit <= tuning.starting):
        return own
    if not leads and any(each.solver == "repair" for each in own):
        own.append(Entrant("repair", options={"refine": True}, share=tuning.refining, is_warm=True))
    entries = (features.entries or 0) / limit
    is_huge = (features.variables + (features.rows or 0)) / limit > tuning.lines
    is_huge |= exact == "scip" and entries > tuning.products
    tree = Entrant(exact, share=tuning.tree * scale)
    if own and (is_huge or entries > tuning.entries):
        tree = tree._replace(options={"if_stuck": True})
        if is_huge or features.is_discrete:
            return [*own, tree]
    if is_sure:
        return [*own, tree]
    return [*own, tree, Entrant("lns", share=tuning.lns * scale)]


def _without_rows(features: Features, limit: float | None, tuning: Tuning) -> list[Entrant]:
    further = [each for form in features.forms if form.name == MAIN for each in form.entrants]
    # Only a trial can show that a doubtful form is wrong.
    forms = [each for each in features.forms if each.name != MAIN]
    forms = [each for each in forms if limit or each.is_sure or not each.may_miss]
    sure = [each for each in forms if each.is_sure][:1]
    entrants = [each for form in sure or forms for each in form.entrants]
    if not sure:
        suits_tabu = forms or features.is_penalised or features.is_dense
        count = 2 if suits_tabu else 1
        entrants += _by_flips(features, limit, tuning)[: 1 if features.on_gpu else count]
        if features.on_gpu:  # which of the two is faster depends on both, so a trial decides
            plain = _by_flips(replace(features, on_torch=False), limit, tuning)[:count]
            entrants += [each._replace(on_host=True) for each in plain]
    if limit is None:
        return entrants[:1]
    # Annealing and tabu search each win on some dense QUBOs, and a short trial cannot tell which.
    has_trial = further or (
        len(entrants) > 1 and (forms or features.is_penalised or features.on_gpu)
    )
    trial = min(tuning.trial, tuning.trials / len(entrants)) if has_trial else 0
    entrants = [each._replace(share=1 / len(entrants), trial=trial) for each in entrants]
    return entrants + further + _checks(sure or forms, forms, tuning)


def _checks(searched: list[Form], forms: list[Form], tuning: Tuning) -> list[Entrant]:
    """They look for a lower state that the winner's form may leave out."""
    if not any(each.may_miss for each in searched):
        return []
    priced = [each for form in forms if not form.may_miss for each in form.entrants]
    whole = [each for each in priced if each.solver == "auto"]
    return [each._replace(share=tuning.check, is_warm=True) for each in (*whole, Entrant("tabu"))]


def _by_flips(features: Features, limit: float | None, tuning: Tuning) -> list[Entrant]:
    """Annealing, or on a crowded QUBO bifurcation; and tabu search."""
    if features.on_torch and (features.is_dense or (features.coupled or 0) > tuning.crowded):
        both = [Entrant("sb"), Entrant("tabu")]
        return both[::-1] if features.is_penalised else both  # penalties stall bifurcation
    options = {"moves": "flips", "recombine": True}
    if features.is_penalised or (limit is None and features.coupled is None):
        annealer = "rlsa"  # its policy is ahead of the schedule on penalties and long terms
    elif features.is_dense or limit is None:
        annealer = "sa"
    else:
        annealer, options = "guided", options | {"trial": True}
    return [Entrant(annealer, MAIN, options), Entrant("tabu")]

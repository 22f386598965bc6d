"""How `auto` will spend a budget. A plan is data, and a pure function of the features."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from qubo_rl.exact.task import Solver
from qubo_rl.job import SolverSpec
from qubo_rl.learning.policies.stored import Stored
from qubo_rl.search import Budget
from qubo_rl.solvers import guided, repair, rlsa, sb
from qubo_rl.solvers.annealing import sa
from qubo_rl.solvers.auto.describing import Features, Form
from qubo_rl.solvers.auto.forms import FORMULA, MAIN, PACKING, SHOP
from qubo_rl.solvers.flips import tabu
from qubo_rl.solvers.guided import suiting
from qubo_rl.structures.formula import walk as walking
from qubo_rl.structures.shop import sequencing
from qubo_rl.structures.tour import eax as breeding


@dataclass(frozen=True)
class Tuning:
    """The numbers that a plan rests on. They were tuned on generated instances."""

    heat: float = 0.06  # of the time limit, for each entrant of a race
    heats: float = 0.2  # and for all of them at most
    check: float = 0.025  # for each search that goes on from the winner's best state
    longest_opening: float = 1.0  # seconds before HiGHS, so that a quick proof is not delayed
    mixed_opening: float = 0.15  # seconds, which is about what its process takes to start
    opening_entries: float = 200_000  # for each second of it, if that is longer
    highs_entries: float = 30_000  # for each second, beyond which it does not get past the root
    highs_lines: float = 30_000  # rows and variables for each second, beyond which it finds nothing
    scip_entries: float = 300_000  # for each second, beyond which preparing it takes too long
    large_opening: float = 0.3  # of the time limit, before HiGHS gets a model of more than that
    most_entries: float = 300_000  # for which HiGHS may have two processes
    crowded: float = 0.25  # of the pairs are coupled: a sweep on torch would be all launches
    heavy_tail: float = 1.5  # the spread of the degrees from which a policy beats the schedule
    uneven: float = 0.35  # the spread of the fields from which the guide does, as on those
    guided_variables: float = (
        15_000  # for each second, beyond which the guide's calls cost too much
    )
    guided_conflicts: float = 20  # for each bit of a packing, up to which the guide gains on hubs
    few_cities: int = 80  # up to which annealing finds the best tour
    bred_cities: float = 1700  # for the root of the seconds, beyond which annealing is ahead
    packing_betas: tuple[float, float] = 3.0, 8.0  # over the mean gain and a small one


class Entrant(NamedTuple):
    solver: SolverSpec | None  # None plans the form afresh, as if the user had given it
    form: str = MAIN
    options: Mapping[str, Any] = {}
    weights: Stored | None = None  # in place of the packaged policy
    share: float | None = None  # of the time that is left at its turn; None is an equal one


@dataclass(frozen=True)
class Plan:
    """The likeliest winner is the first entrant. With no race, they run one after another.

    With no entrant, the exact solver works alone.
    """

    entrants: tuple[Entrant, ...] = ()
    enumerates: bool = False  # first; the entrants run only if that leaves it open
    heat: float = 0  # seconds for each entrant in a race, whose winner goes on alone
    exact: Solver | None = None  # which then takes turns with the winner, or under steps follows it
    if_stuck: float = 0  # if set, it does so only where nothing is feasible after so many seconds
    is_large: bool = False  # too much so for two processes of HiGHS
    checks: tuple[Entrant, ...] = ()  # for a lower state, which the winner's form may leave out
    check: float = 0  # seconds for each of those
    found: tuple[str, ...] = ()  # the structure that it relies on, in words


def plan(features: Features, budget: Budget, tuning: Tuning = Tuning()) -> Plan:
    """A search that steps bound must repeat, so it has one entrant and nothing is timed."""
    limit = budget.time_limit if budget.steps is None else None
    if features.entries is not None:
        return _with_rows(features, limit, tuning)
    return Plan(enumerates=True) if features.is_tiny else _without_rows(features, limit, tuning)


def _with_rows(features: Features, limit: float | None, tuning: Tuning) -> Plan:
    entrants = [chains := Entrant(repair.SPEC)]
    exact = features.exact_solver
    is_lp = exact == "highs" and features.continuous == features.variables > 0
    if is_lp or features.has_linear_rows is False:
        return Plan(enumerates=features.is_tiny, exact=exact)
    wanted = max(tuning.mixed_opening, (features.entries or 0) / tuning.opening_entries)
    brief = min(wanted, tuning.heats * (limit or 0))
    has_shop = any(each.name == SHOP for each in features.forms)
    if features.gains is not None:
        first, last = (
            each / gain for each, gain in zip(tuning.packing_betas, features.gains, strict=True)
        )
        schedule = {"moves": "flips", "beta_start": first, "beta_end": max(first, last)}
        has_hubs = (features.degree_spread or 0) > tuning.heavy_tail
        pays = has_hubs and features.degree <= tuning.guided_conflicts
        annealer = guided.SPEC if pays and _has_time_to_guide(features, limit, tuning) else sa.SPEC
        entrants.insert(0, Entrant(annealer, PACKING, schedule))
    elif has_shop:
        entrants = [Entrant(sequencing.SPEC, SHOP)]
    elif features.forms:  # sweeps win where the hard clauses are hard to satisfy
        entrants.append(Entrant(rlsa.SPEC, FORMULA))
    if features.on_torch and len(entrants) > 1:
        entrants.remove(chains)
    found = tuple(words for each in features.forms for words in each.says)
    if limit is None:
        exact = None if features.is_discrete or has_shop else exact
        return Plan((entrants[0],), features.is_tiny, exact=exact, found=found)
    heat, entries = tuning.heat * limit, features.entries or 0
    usual = Plan(tuple(entrants), features.is_tiny, heat * (len(entrants) > 1), found=found)
    if exact is None:
        return usual
    usual = replace(usual, exact=exact, is_large=entries > tuning.most_entries)
    if entries <= tuning.highs_entries * limit:  # the opening gives HiGHS a start
        opening = min(heat, tuning.longest_opening) if features.is_discrete else brief
        return replace(usual, heat=opening)
    is_huge = features.variables + (features.rows or 0) > tuning.highs_lines * limit
    is_huge |= exact == "scip" and entries > tuning.scip_entries * limit
    if features.is_discrete or has_shop or is_huge:
        return replace(usual, if_stuck=(1 + is_huge) * tuning.large_opening * limit)
    return replace(usual, heat=tuning.large_opening * limit)


def _without_rows(features: Features, limit: float | None, tuning: Tuning) -> Plan:
    # Only a race can show that a doubtful form is wrong.
    forms = [each for each in features.forms if limit or each.is_sure or not each.may_miss]
    sure = [each for each in forms if each.is_sure][:1]
    told = sure or [each for each in forms if not each.uses_swaps] or forms
    found = tuple(dict.fromkeys(words for each in told for words in each.says))
    entrants = list(map(_on, sure or forms))
    most_cities = tuning.bred_cities * (limit or 0) ** 0.5 * (not features.on_torch)
    if sure and tuning.few_cities < sure[0].cities <= most_cities:
        entrants = [Entrant(breeding.SPEC, sure[0].name)]
    if not sure:
        suits_tabu = forms or features.is_penalised or features.is_dense
        entrants += _by_flips(features, limit, tuning)[: 2 if suits_tabu else 1]
    if limit is None:
        return Plan((entrants[0],), found=found)
    if features.counts_clauses and len(entrants) == 1 and not (forms or features.on_torch):
        # A walk is behind in any short race, and then may satisfy every clause. It gives up if not.
        opening = entrants[0]._replace(share=tuning.heat)
        return Plan((opening, Entrant(walking.SPEC, share=1), entrants[0]))
    # Annealing and tabu search each win on some dense QUBOs, and a short race cannot tell which.
    races = len(entrants) > 1 and bool(forms or features.is_penalised)
    heat = min(tuning.heat, tuning.heats / len(entrants)) * limit * races
    if not any(each.may_miss for each in sure or forms):
        return Plan(tuple(entrants), heat=heat, found=found)
    priced = [_on(each) for each in forms if not (each.may_miss or each.uses_swaps)]
    checks = *priced, Entrant(tabu.SPEC)
    return Plan(tuple(entrants), heat=heat, checks=checks, check=tuning.check * limit, found=found)


def _on(form: Form) -> Entrant:
    if form.uses_swaps:
        return Entrant(rlsa.SPEC, form.name, {"moves": "swaps"})
    return Entrant(None, form.name)


def _has_time_to_guide(features: Features, limit: float | None, tuning: Tuning) -> bool:
    return features.variables <= tuning.guided_variables * (limit or 0)


def _by_flips(features: Features, limit: float | None, tuning: Tuning) -> list[Entrant]:
    """Annealing, or on a crowded QUBO bifurcation; and tabu search."""
    if features.on_torch and (features.is_dense or (features.coupled or 0) > tuning.crowded):
        both = [Entrant(sb.SPEC), Entrant(tabu.SPEC)]
        return both[::-1] if features.is_penalised else both  # penalties stall bifurcation
    # The policy is ahead of the plain schedule only on penalties, long terms and heavy tails.
    spread = features.degree_spread
    is_even = spread is not None and (features.is_dense or spread <= tuning.heavy_tail)
    annealer = sa.SPEC if is_even and not features.is_penalised else rlsa.SPEC
    is_uneven = not is_even or (features.field_spread or 0) > tuning.uneven
    has_time = _has_time_to_guide(features, limit, tuning)
    are_alike = (features.terms or 0) > suiting.MOST_TERMS or (
        features.degree > suiting.MOST_DEGREE and (features.field_spread or 0) <= suiting.UNEVEN
    )
    if is_uneven and has_time and not (are_alike or features.is_penalised):
        annealer = guided.SPEC
    return [Entrant(annealer, MAIN, {"moves": "flips", "recombine": True}), Entrant(tabu.SPEC)]

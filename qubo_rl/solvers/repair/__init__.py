"""Search under a model's rows, by chains of repairs or by row weighting. Numba only."""

from dataclasses import dataclass

from qubo_rl.engines import rows
from qubo_rl.errors import InputError
from qubo_rl.job import Job, SolverSpec
from qubo_rl.learning.episodes.repair import BREADTHS, DEPTHS, RepairEnvOptions, RepairEpisodes
from qubo_rl.learning.policies.steering import Steering
from qubo_rl.solvers.repair import race
from qubo_rl.solvers.repair.learner import Repair
from qubo_rl.solvers.repair.race import Contender, fixed
from qubo_rl.system.options import Options, option

_REPLICAS = 4  # where steps bound the search, which must repeat with any number of threads
_BEST_FIXED = 0.2, 16, 32  # heat, depth and breadth, which did best on generated models
# The race's settings, with the likeliest winners first, as a short budget takes only the first.
_SHAPES, _HEATS = ((16, 32), (2, 2), (6, 8), (24, 256)), (0.2, 0.8, 0.05, 3.0, 0.012)
SETTINGS = [(heat, *shape) for shape in _SHAPES for heat in _HEATS]
# For a quadratic objective; and their place among the others.
HEDGED, _HEDGED_AT = ((0.012, 6, 32), (0.05, 6, 32)), 4


@dataclass
class RepairOptions(Options):
    replicas: int | None = option(
        None, "independent searches; null is one a thread, or 4 under steps", low=1
    )
    moves: str = option(
        "auto",
        "auto races the two on a linear model over bits",
        choices=("auto", "chains", "weighting"),
    )
    control: str | None = option(
        None,
        "what sets the chains; null is your policy or your setting if any, and otherwise both",
        choices=("policy", "race", "both", "fixed"),
    )
    heat: float | None = option(
        None, "the first temperature, in typical changes of the cost", above=0
    )
    depth: int | None = option(None, "the most changes in a chain", low=DEPTHS[0], high=DEPTHS[1])
    breadth: int | None = option(
        None, "candidates for each repair", low=BREADTHS[0], high=BREADTHS[1]
    )
    hedged: bool = option(False, "a chain that breaks no row goes on along the couplings")
    refine: bool = option(False, "spend the whole budget on cool chains from the warm start")

    def control_of(self, steering: Steering) -> str:
        is_set = any((self.heat, self.depth, self.breadth, self.hedged))
        control = self.control or ("policy" if steering.given else "fixed" if is_set else "both")
        if steering.given and (control in ("race", "fixed") or self.moves == "weighting"):
            raise InputError(
                f"with these options no policy runs, so they take no {steering.given[0]}"
            )
        if is_set and control != "fixed":
            raise InputError("hedged, heat, depth and breadth are for control=fixed")
        return control


def run(job: Job) -> None:
    options, search = RepairOptions.create(job.options), job.search
    control = options.control_of(job.steering)
    field = _chains(job, options, control)
    rows.prepare()
    if not search.problem.num_variables:
        return
    replicas = options.replicas or (
        job.hardware.thread_count if search.stop.is_timed else _REPLICAS
    )
    if search.stop.is_timed:
        search.best.stop_at_floor()
    with search.stop.running():
        env = _episodes(job, replicas)
        env.seed(job.seed)
        if options.moves == "weighting" and not env.engine.can_weigh:
            raise InputError(
                "moves=weighting needs a linear objective over bits, and hard rows alone"
            )
        if options.moves == "weighting":
            field = [Contender("weighting")]
        elif options.moves == "auto" and env.engine.can_weigh and control in ("race", "both"):
            field = [Contender("weighting"), *field]
        elif control in ("race", "both") and len(env.engine.tables.partner):
            field[_HEDGED_AT:_HEDGED_AT] = [fixed(*each, hedges=True) for each in HEDGED]
        kept = job.memory.get("field", field)
        job.memory["field"] = race.search(
            env, kept, search.best.starts(replicas), kept is field, options.refine
        )


def _episodes(job: Job, replicas: int) -> RepairEpisodes:
    """On the engine of its last turn, if it has had one with as many replicas."""
    last = job.memory.get("episodes")
    engine = last.engine if last is not None and last.engine.replicas == replicas else None
    env = RepairEpisodes.build(job.search, job.hardware, replicas, RepairEnvOptions(), engine)
    if last is not None:
        env.rate = last.rate
    job.memory["episodes"] = env
    return env


def _chains(job: Job, options: RepairOptions, control: str) -> list[Contender]:
    if control == "fixed":
        heat, depth, breadth = _BEST_FIXED
        own = options.heat or heat, options.depth or depth, options.breadth or breadth
        return [fixed(*own, options.hedged)]
    field = []
    if control != "race":
        policy = job.steering.policy(Repair(), job.steering.weights(Repair))
        field.append(Contender("chains, steered by the policy", policy))
    if control != "policy":
        field += [fixed(*each) for each in SETTINGS]
    return field


SPEC = SolverSpec("repair", __doc__, RepairOptions, run, Repair, keeps_rows=True)

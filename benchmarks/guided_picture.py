"""The manual's picture of what the packaged guide does.

.venv/bin/python benchmarks/guided_picture.py docs/img/guided.png
"""

import sys

import gymnasium
import numpy as np
from matplotlib.figure import Figure

import qubo_rl
import qubo_rl.envs
from qubo_rl.learning.episodes.guide import STAGES, rules_of
from qubo_rl.learning.episodes.statistics import VARIABLES
from qubo_rl.solvers.guided import Guided

CASES = {"ba-maxcut": 800, "heavy-weights": 1000, "scale-free-sat": 250}
SHOWN = 2, 10  # stages


def main() -> None:
    figure, learner = Figure(figsize=(9, 4.6), layout="constrained"), Guided()
    columns = figure.subplots(2, len(CASES), sharex="col", sharey="row").T
    for (heats, shifts), (family, size) in zip(columns, CASES.items(), strict=True):
        problem = qubo_rl.generate(family, size)
        envs = gymnasium.make_vec("qubo_rl/Guide-v0", 1, problem=problem, sweeps=4000)
        inner = envs.unwrapped._episodes  # type: ignore[attr-defined]
        actor = learner.fast_actor(Guided.json.read(Guided.shipped), inner)
        seen = envs.reset(seed=0)[0]
        for stage in range(STAGES):
            actions = learner.distribution(inner).actions(actor.evaluate(seen, np.zeros(1))[0])
            if stage in SHOWN:
                norms = np.exp(seen["variables"][0, :, VARIABLES.index("size")] / 2)
                rules = rules_of(actions[0])
                heats.loglog(norms, rules.heat, ".", ms=3, base=2, label=f"stage {stage + 1}")
                shifts.plot(norms, rules.shift, ".", ms=3)
            seen = envs.step(actions)[0]
        heats.set_title(family)
    figure.supxlabel("the norm of a variable's couplings, over the typical one", size="medium")
    columns[0][0].set_ylabel("heat")
    columns[0][1].set_ylabel("shift")
    columns[0][0].legend(markerscale=3)
    figure.savefig(sys.argv[1], dpi=90)


if __name__ == "__main__":
    main()

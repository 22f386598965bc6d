"""Training a policy for `qubo_rl/Repair-v0`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qubo_rl.engines.hardware import Hardware
from qubo_rl.learning.episodes.repair import RepairEnvOptions, RepairEpisodes
from qubo_rl.learning.policies import small
from qubo_rl.learning.policies.learner import PpoOptions, RunLengths
from qubo_rl.search import Search
from qubo_rl.system.options import option, redefault


@dataclass
class RepairTraining(RunLengths):
    replicas: int = option(8, "episodes on each instance", low=2)
    shortest: int = redefault(RunLengths, "shortest", 50)
    longest: int = redefault(RunLengths, "longest", 600)
    learning_rate: float = redefault(PpoOptions, "learning_rate", 1.5e-3)


class Repair(small.SmallLearner):
    name, OPTIONS = "repair", RepairTraining
    shipped, json = Path(__file__).with_name("repair.json"), small.file_of(name, RepairEpisodes)
    # Of the three actions. A change of temperature lasts by itself; one of shape must be held.
    log_stds, correlation = (-1.0, -0.3, -0.3), np.array([0, 0.95, 0.95], dtype=np.float32)
    options: RepairTraining

    def episodes(self, search: Search, hardware: Hardware) -> RepairEpisodes:
        pooled = RepairEnvOptions(pooled=True)
        env = RepairEpisodes.build(search, hardware, self.options.replicas, pooled)
        env.draw_steps = self.options.length
        return env

"""Gymnasium environments over the engines. Importing this package registers them.

Their keywords are the fields of their episodes' OPTIONS, and device, backend and threads.
"""

from dataclasses import replace

import gymnasium

from qubo_rl.envs.forms import SingleForm, VectorForm
from qubo_rl.errors import InputError
from qubo_rl.learning.episodes.anneal import AnnealEpisodes
from qubo_rl.learning.episodes.guide import GuideEpisodes
from qubo_rl.learning.episodes.lns import LnsEpisodes
from qubo_rl.learning.episodes.nmc import NmcEpisodes
from qubo_rl.learning.episodes.repair import RepairEpisodes
from qubo_rl.learning.episodes.rla import RlaEpisodes


class AnnealEnv(SingleForm[AnnealEpisodes]):
    """One annealing run."""

    _dynamics = AnnealEpisodes


class AnnealVectorEnv(VectorForm[AnnealEpisodes]):
    """Many runs in one engine, each at its own temperature."""

    _dynamics = AnnealEpisodes


class GuideEnv(SingleForm[GuideEpisodes]):
    """One annealing run of many replicas, with a rule for each variable."""

    _dynamics = GuideEpisodes


class GuideVectorEnv(VectorForm[GuideEpisodes]):
    """Many such runs, each with its own rules."""

    _dynamics = GuideEpisodes


class LnsEnv(SingleForm[LnsEpisodes]):
    """One large-neighbourhood search."""

    _dynamics = LnsEpisodes


class LnsVectorEnv(VectorForm[LnsEpisodes]):
    """Many such searches, whose parts one solver takes in turn."""

    _dynamics = LnsEpisodes


class NmcEnv(SingleForm[NmcEpisodes]):
    """One search by nonlocal jumps."""

    _dynamics = NmcEpisodes


class NmcVectorEnv(VectorForm[NmcEpisodes]):
    """Many searches by nonlocal jumps, in one engine."""

    _dynamics = NmcEpisodes


class RepairEnv(SingleForm[RepairEpisodes]):
    """One annealing run under a model's rows."""

    _dynamics = RepairEpisodes


class RepairVectorEnv(VectorForm[RepairEpisodes]):
    """Many such runs in one engine, each with its own settings."""

    _dynamics = RepairEpisodes


class RlaEnv(SingleForm[RlaEpisodes]):
    """One search by threshold accepting."""

    _dynamics = RlaEpisodes


class RlaVectorEnv(VectorForm[RlaEpisodes]):
    """Many searches by threshold accepting, in one engine."""

    _dynamics = RlaEpisodes

    def set_hold(self, flips: int) -> None:
        """Change how many flips each of the next actions makes."""
        if flips < 1:
            raise InputError(f"hold must be at least 1, not {flips}")
        self._episodes.hold = flips
        self._settings = replace(self._episodes.options, hold=flips)


for _name in "RLA", "NMC", "LNS", "Anneal", "Repair", "Guide":
    gymnasium.register(
        f"qubo_rl/{_name}-v0",
        entry_point=f"qubo_rl.envs:{_name.title()}Env",
        vector_entry_point=f"qubo_rl.envs:{_name.title()}VectorEnv",
    )

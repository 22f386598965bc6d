"""Models: an objective under rows, and their rewriting into the forms that searches know."""

from qubo_rl.models.constrained import Constrained
from qubo_rl.models.model import Model

__all__ = ["Constrained", "Model"]

"""What problems with constraints have in common."""

from abc import abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING

from qubo_rl.errors import InputError
from qubo_rl.models import penalties, rewriting
from qubo_rl.problems.base import Number, Problem
from qubo_rl.problems.qubo import Qubo
from qubo_rl.problems.view import View

if TYPE_CHECKING:
    from qubo_rl.models.model import Model


class Constrained(Problem):
    """A problem that keeps its constraints apart from its objective."""

    kind = "model"
    penalty: Number | None = None  # for `qubo` alone; None is a sound one

    @property
    @abstractmethod
    def view(self) -> "View[Model]":
        """As a Model with as little logic, and as few products in its rows, as is safe."""

    @property
    def is_rounded(self) -> bool:
        return bool(self.view.problem.is_rounded)

    @cached_property
    def penalised(self) -> View[Qubo]:
        """As a QUBO, with slack bits and a penalty for each row."""
        rewriting.require_bits(self.view.problem)
        linear = self.view.then(rewriting.searchable(self.view.problem))
        if linear.problem.products.size:
            raise InputError("a product of very wide integers has no penalty form; use auto")
        hard = linear.then(linear.problem.hardened())
        return hard.then(penalties.view(hard.problem, self.penalty))

    @property
    def qubo(self) -> Qubo:
        return self.penalised.problem

    @property
    def function(self) -> Qubo:
        raise InputError(
            "this takes no model with constraints; give it the penalty form, "
            "from model.qubo or from `qubo-rl convert`"
        )

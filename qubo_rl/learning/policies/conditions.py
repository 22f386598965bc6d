"""What weights were trained under. Without it, they would run, or train on, as something else."""

from pathlib import Path
from typing import Any, NamedTuple, Self

from qubo_rl.errors import InputError


class Conditions(NamedTuple):
    """They are only words, so that a file never makes us run code."""

    problems: str | None  # None where only a solve needs them
    wrappers: list[str]
    acting_wrappers: list[str]  # those that change more than the rewards

    @classmethod
    def of(cls, problems: str | None, env: Any) -> Self:
        names = getattr(env, "wrapper_names", [])
        return cls(problems, [name for name, _ in names], [name for name, acts in names if acts])

    @classmethod
    def parse(cls, content: Any) -> Self | None:
        """None is for a file from before they were kept."""
        if content is None:
            return None
        own = cls(**content)
        if not all(isinstance(each, list) and all(map(str.isprintable, each)) for each in own[1:]):
            raise ValueError("its wrappers are not lists of names")
        return own

    def require_acting(self, path: Path, given: "Conditions") -> None:
        if given.acting_wrappers != self.acting_wrappers:
            raise InputError(
                f"{path}: it was trained with {_words(self.acting_wrappers)}, and is given "
                f"{_words(given.acting_wrappers)}; pass the same as wrappers, or none as []"
            )

    def require_same(self, path: Path, given: "Conditions") -> None:
        """For resuming."""
        advice = "repeat that run's overrides, or start from its weights with init"
        if given.problems != self.problems:
            cause = f"it was trained on {self.problems}, and this run is on {given.problems}"
            raise InputError(f"{path}: {cause}; {advice}")
        if given.wrappers != self.wrappers:
            cause = f"{_words(self.wrappers)}, and this run has {_words(given.wrappers)}"
            raise InputError(f"{path}: it was trained with {cause}; {advice}")


def _words(names: list[str]) -> str:
    return f"the wrappers {', '.join(names)}" if names else "no wrappers"

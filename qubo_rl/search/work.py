"""Counts of the work that a search has done."""


class Work:
    """A child's work counts for its parent too."""

    def __init__(self, parent: "Work | None" = None) -> None:
        self._parent = parent
        self._counts = dict.fromkeys(("steps", "flips", "updates", "policy_calls"), 0)

    def __getitem__(self, name: str) -> int:
        return self._counts[name]

    def add(self, **counts: int) -> None:
        for name, count in counts.items():
            self._counts[name] += count
        if self._parent is not None:
            self._parent.add(**counts)

    def counts(self) -> dict[str, int]:
        return dict(self._counts)

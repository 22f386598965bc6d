"""Reading a model's text from left to right, for the formats whose lines mean nothing."""

import re

from qubo_rl.formats.source import LocatedError, Source
from qubo_rl.models.draft import Draft

_SPACE = re.compile(r"\s*")


class Scanner:
    """`comments` matches what is passed over, and `ending` names what a whole file ends with."""

    def __init__(self, source: Source, comments: str, ending: str) -> None:
        self._source, self._draft, self._ending = source, Draft(len(source.data)), ending
        self._text, self._at = re.sub(comments, "", source.text), 0

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        found = pattern.match(self._text, self._at)
        if found:
            self._at = found.end()
        return found

    def _need(self, pattern: re.Pattern[str], what: str) -> re.Match[str]:
        found = self._take(pattern)
        if not found:
            raise self._expected(what)
        return found

    def _error(self, cause: str) -> LocatedError:
        self._take(_SPACE)
        return self._source.error(self._text.count("\n", 0, self._at) + 1, cause)

    def _expected(self, what: str) -> LocatedError:
        rest = self._text[self._at :].split(None, 1)
        if not rest:
            return self._source.ended(f"before {self._ending}, so it is truncated")
        return self._error(f"expected {what}, but found {rest[0][:40]!r}")

"""The one error that bad input raises, and our warnings."""


class InputError(ValueError):
    """A file, problem or option is unusable. The message is one line that names the cause."""


class SolveWarning(UserWarning):
    """The work goes on, but not quite as it was asked for."""


class GuessWarning(SolveWarning):
    """A file was read in one of several ways that fit it."""

"""The one error that bad input raises."""


class InputError(ValueError):
    """A file, problem or option is unusable. The message is one line that names the cause."""


class GuessWarning(UserWarning):
    """A file was read in one of several ways that fit it."""

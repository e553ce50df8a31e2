"""The one error that users are meant to read."""


class InputError(ValueError):
    """A config, file or argument cannot be used. The message names the place and the cause."""

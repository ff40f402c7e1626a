"""The errors that are the user's to fix."""


class InputError(Exception):
    """Bad input or settings. The message names the file, the place and the cause; commands exit with status 2."""


class NoValuesError(InputError):
    """A publisher's way of saying that it has nothing for the time asked."""

"""The one error that is the user's to fix."""


class InputError(Exception):
    """Bad input or settings. The message names the file, the place and the cause; commands exit with status 2."""

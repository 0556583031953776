"""The two ways a command ends badly. The command line prints either without a traceback."""


class InputError(Exception):
    """The user's input is wrong (exit status 2). The text gives file, place, cause and remedy."""


class RunError(Exception):
    """A run could not finish (exit status 1). The text gives the cause."""

"""The errors that a user is shown as a message, without a traceback."""


class MotifwatchError(Exception):
    """The work failed. The message says what was wrong, where, and what to do. Exit status 1."""

    exit_status = 1


class InputError(MotifwatchError, ValueError):
    """A wrong call, setting or file. Exit status 2."""

    exit_status = 2


class WindowFullError(MotifwatchError):
    """The window has reached its memory limit, and evicting early is not allowed."""


class RegistryUnavailable(MotifwatchError):
    """The schema registry cannot say now what a message's schema is. Nothing is wrong with the message."""

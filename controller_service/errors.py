"""The one error that reaches a user as a message instead of a traceback."""


class InputError(Exception):
    """Something that the user gave, or must fix, is wrong. The message names the cause."""

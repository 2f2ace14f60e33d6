"""Errors whose message is a sentence for the user."""


class InputError(ValueError):
    """What was given cannot be used. The message names the cause and, where it can, the remedy."""


class InfeasibleError(InputError):
    """No layout or path meets the constraints. The message says which of them conflict."""


class WrongTypeError(InputError, TypeError):
    """An argument is not of the type that was wanted."""

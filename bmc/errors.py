"""The one error that a user can put right."""


class InputError(ValueError):
    """Bad data or settings. The message names the cause and the cure."""


def require(condition: object, message: str) -> None:
    """Raise `InputError(message)` unless the condition holds."""
    if not condition:
        raise InputError(message)

"""The errors that users are meant to read."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A config, file, option or plugin cannot be used. The message names the cause."""


class FitError(RuntimeError):
    """A method has no estimate for this sample. The message names the cause."""


def unknown(what: str, name: object, choices: Iterable[object]) -> InputError:
    """The one-line error for a name that is not among the valid ones."""
    valid = [str(choice) for choice in choices]
    near = get_close_matches(str(name), valid, n=1)
    hint = f" (did you mean {near[0]}?)" if near else ""
    return InputError(f"{what} {name!r} is unknown{hint}; choices: {', '.join(valid) or 'none'}")

"""Failures whose message is meant for the operator, and is shown without a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class ChangedarError(Exception):
    """Something outside the program failed: a server, the disk, the installation."""

    exit_status = 1


class InputError(ChangedarError):
    """A file, setting or argument is wrong. The message names the file, the place and the cause."""

    exit_status = 2


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence offering the choice nearest to a mistyped word, or nothing."""
    nearest = get_close_matches(word.lower(), list(choices), n=1)
    return f' Did you mean "{nearest[0]}"?' if nearest else ""

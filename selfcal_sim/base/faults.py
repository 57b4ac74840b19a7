"""Faults in the user's input."""

import difflib
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The user's input is at fault. The message names the file, the place and the cause."""


def printable(text: str) -> str:
    """Spell out the control characters, other than line ends, that a terminal would obey."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", lambda found: f"\\x{ord(found[0]):02x}", text)


@contextmanager
def exit_on_input_fault() -> Iterator[None]:
    """End the program on an InputError, with its message and status 2."""
    try:
        yield
    except InputError as fault:
        print(printable(f"error: {fault}"), file=sys.stderr)
        sys.exit(2)


def suggestion(word: str, choices: Iterable[str], *, listed: int = 24) -> str:
    """Return a sentence that offers the choice nearest to `word`, or else lists up to `listed` choices."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_lower_case[near[0]]}'?"
    if len(by_lower_case) > listed:
        return "`selfcal list` shows the choices."
    return f"The choices are: {', '.join(by_lower_case.values())}."


def choose(word: str, choices: Iterable[str], what: str) -> str:
    """Return the choice that `word` names in any letter case."""
    options = list(choices)
    for choice in options:
        if choice.lower() == word.strip().lower():
            return choice
    raise InputError(f"unknown {what} '{word}'. {suggestion(word, options)}")

"""The ways a run can end badly. Every message says what is wrong and what to do about it."""

from collections.abc import Iterable


class AstroplateError(Exception):
    """Base of every error that astroplate raises on purpose."""

    exit_code = 1


class InputError(AstroplateError):
    """Bad usage, or input that cannot be read."""

    exit_code = 2


class UntrustedError(AstroplateError):
    """The input was read, but no result from it can be trusted."""


class AstroplateWarning(UserWarning):
    """A result stands, with a caveat that its user should know."""


def explained(error: Exception) -> str:
    """Any error at all, as one message."""
    if isinstance(error, AstroplateError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory. Try a smaller input."
    return (
        f"a fault in astroplate itself ({type(error).__name__}: {error}). "
        "Run again with ASTROPLATE_DEBUG=1, and report what it prints."
    )


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or all of them when none is near."""
    import difflib

    known = {choice.lower(): choice for choice in choices}
    if nearest := difflib.get_close_matches(word.lower(), known, n=1):
        return f"Did you mean '{known[nearest[0]]}'?"
    return f"Choose from: {', '.join(known.values())}."


def count(number: int, noun: str) -> str:
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def listed(names: Iterable[str], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest

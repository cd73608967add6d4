"""Finding a name as a person would type it, and naming the choices if that fails."""

import difflib
import unicodedata
from collections.abc import Mapping

from bayes_tm.errors import InputError


class UnknownNameError(InputError):
    """A name that selects nothing."""


def fold(text: str) -> str:
    """Return text without the differences that a reader does not see, or of case."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def find_name(wanted: str, spellings: Mapping[str, str], kind: str = "channel") -> str:
    """Return the name that ``wanted`` selects, given each accepted spelling and its name."""
    if wanted in spellings:
        return spellings[wanted]
    folded = fold(str(wanted))
    names = list(dict.fromkeys(spellings.values()))
    found = sorted({name for spelling, name in spellings.items() if fold(spelling) == folded})
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"{wanted!r} could be any of {listed(found)}: match the case of one.")
    by_fold = {fold(name): name for name in names}
    close = difflib.get_close_matches(folded, by_fold, n=1)
    close = close or [key for key in by_fold if folded and key.startswith(folded)]
    hint = f" Did you mean {by_fold[close[0]]!r}?" if close else ""
    raise UnknownNameError(f"there is no {kind} {wanted!r}.{hint} The {kind}s are {listed(names)}.")


def listed(names: list[str], most: int = 40) -> str:
    """Quote names for a message."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(repr(name[:80]) for name in names[:most]) + more

"""Look a name up as people type it."""

import difflib
import re
from collections.abc import Iterable


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).casefold()


def resolve(name: str, known: Iterable[str], kind: str) -> str:
    """The known name that `name` means, whatever its letter case and separators; else an error with the nearest."""
    if not isinstance(name, str):
        raise TypeError(f"the name of a {kind} must be a string, not {type(name).__name__}")
    names = list(known)
    if name in names:
        return name
    spellings = {_plain(each): each for each in names}
    if _plain(name) in spellings:
        return spellings[_plain(name)]
    nearest = difflib.get_close_matches(_plain(name), spellings, n=1, cutoff=0)
    hint = f"; did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    choices = f" Known: {', '.join(names)}." if 0 < len(names) <= 20 else ""
    raise ValueError(f"unknown {kind} {name!r}{hint}{choices}")

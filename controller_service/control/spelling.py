"""Help with a misspelt name."""

import difflib
from collections.abc import Iterable


def suggest(word: object, choices: Iterable[str]) -> str:
    """Offer the nearest choice for a misspelt word, or else all of them."""
    names = list(choices)
    near = difflib.get_close_matches(str(word)[:100], names, n=1)
    if near:
        return f"did you mean {near[0]!r}?"
    return "choose from " + ", ".join(names) if names else "there is none to choose from"

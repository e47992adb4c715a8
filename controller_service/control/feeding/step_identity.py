"""Tells which step of an edited programme is which of the one before."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from difflib import SequenceMatcher
from itertools import count

from controller_service.control.feeding.programme import Plan, Step


def with_ids(plan: Plan, before: Plan | None, last_id: int, by_place: bool = True) -> Plan:
    """Give each step the id that it had `before`, or else a new one, above `last_id`.

    A step is known by its id, its name, its content, or its place between known ones.
    """
    old, new = before.steps if before else (), plan.steps
    known: dict[int, int] = {}  # from a place in the new steps to one in the old
    _match_unique(old, new, known, lambda step: step.id)
    has_ids = bool(known)
    _match_unique(old, new, known, lambda step: step.name)
    alike, changed = _align(old, new, known)
    _add(known, alike)
    _match_unique(old, new, known, _content)
    if by_place and not has_ids:  # whoever sends ids means a new step where there is none
        _add(known, [(n, o) for n, o in changed if not (new[n].name and old[o].name)])
    fresh = count(last_id + 1)
    steps = (
        step.model_copy(update={"id": old[known[place]].id if place in known else next(fresh)})
        for place, step in enumerate(new)
    )
    return plan.model_copy(update={"steps": tuple(steps)})


def _content(step: Step) -> str:
    value = 0.0 if step.has_sum else step.value
    return f"{value:.9g} {step.model_dump(exclude={'value', 'typed', 'id', 'name'})}"


def _add(known: dict[int, int], pairs: Sequence[tuple[int, int]]) -> None:
    for new, old in pairs:
        if new not in known and old not in known.values():
            known[new] = old


def _match_unique(
    old: Sequence[Step], new: Sequence[Step], known: dict[int, int], key: Callable[[Step], Hashable]
) -> None:
    """Match the steps that are left and have a key that stands once on each side."""
    olds = {place: key(step) for place, step in enumerate(old) if place not in known.values()}
    news = {place: key(step) for place, step in enumerate(new) if place not in known}
    in_old, in_new = Counter(olds.values()), Counter(news.values())
    places = {each: place for place, each in olds.items() if each is not None}
    known |= {n: places[k] for n, k in news.items() if k in places and in_old[k] == in_new[k] == 1}


def _align(
    old: Sequence[Step], new: Sequence[Step], known: dict[int, int]
) -> tuple[list[tuple[int, int]], list[tuple[int, int]]]:
    """Return the pairs of places that are alike, and those where one has replaced the other."""
    olds = [place if place in known.values() else _content(step) for place, step in enumerate(old)]
    news = [known.get(place, _content(step)) for place, step in enumerate(new)]
    pairs: dict[str, list[tuple[int, int]]] = {"equal": [], "replace": []}
    for kind, o1, o2, n1, n2 in SequenceMatcher(None, olds, news, autojunk=False).get_opcodes():
        if kind in pairs and o2 - o1 == n2 - n1:
            pairs[kind] += zip(range(n1, n2), range(o1, o2), strict=True)
    if len(old) == len(new):  # where steps repeat, the same places may explain the edit better
        alike = [(place, place) for place, each in enumerate(news) if each == olds[place]]
        if len(alike) >= len(pairs["equal"]):
            pairs = {"equal": alike, "replace": [(place, place) for place in range(len(new))]}
    # With nothing in common it is another programme, and only its beginning is a safe place.
    return pairs["equal"], pairs["replace"] if pairs["equal"] else pairs["replace"][:1]

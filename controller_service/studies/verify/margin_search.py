"""Finds the largest size of each upset that the config survives, and that a constant pump does."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

from controller_service.control.feeding.guard import GuardSettings
from controller_service.control.laws.constant import Constant, ConstantSettings
from controller_service.studies.belief import at_rest, usual_feed
from controller_service.studies.verify.cases import CURVE_POINTS, run_case, survives, working
from controller_service.studies.verify.margins import Margin, Margins, sizes_of
from controller_service.studies.verify.plan import Plan
from controller_service.studies.verify.upsets import Upset, at_size, sized_upsets

_DOUBLINGS, _HALVINGS = 6, 8
"""The most that a plant bears is sought up to 64 times its feed, and to a few thousandths."""


class _Search(NamedTuple):
    upset: str
    constant_feed: float | None
    """None for the config's own law."""


def _believed(plan: Plan, upset: Upset) -> Plan:
    """Return the plan whose first case is the believed plant, under this upset."""
    model = plan.model.model_copy(update={"uncertainty": {}, "ensemble": {}})
    # Whatever the drawn plants are held to, one that has soured or washed out has not survived.
    settings = plan.settings.model_copy(update={"checks": ("soured", "washed_out")})
    return replace(plan, model=model, settings=settings, upsets=(upset,))


def with_constant_pump(plan: Plan, feed: float) -> Plan:
    """Take away the law, the guard and the trips. Doses, additives and a programme's feeds stay."""
    control, law = plan.reactor.control, plan.reactor.controller().view.law
    typed = control.typed_law.get(law.main_feed_key() or "")
    is_planned = law.feed_key and control.programme and control.programme.target == "feed"
    control = replace(
        control,
        law=Constant.kind,
        law_settings=ConstantSettings(output=feed),
        typed_law={"output": typed} if typed else {},
        programme=control.programme if is_planned else None,
        observers={},
        guard=GuardSettings(),
        alarms={},
    )
    return replace(plan, reactor=replace(plan.reactor, control=control))


def _largest(plan: Plan, search: _Search) -> float:
    """Return the largest size that is survived, or 0. Any smaller one is taken to be survived."""
    sizes, feed = sizes_of(plan.settings), search.constant_feed
    tried = plan if feed is None else with_constant_pump(plan, feed)

    def is_lost(size: float) -> bool:
        upset = at_size(plan.reactor, plan.settings, search.upset, size)
        return not survives(_believed(tried, upset), 1)

    survived, least = 0.0, plan.settings.min_margin
    # A law may catch a large upset and miss a smaller one, so the criterion's size is always run.
    for size in sorted({least or sizes[-1], sizes[-1]}):
        if is_lost(size):
            between = [each for each in sizes if survived < each < size]
            return [survived, *between][bisect_left(between, True, key=is_lost)]
        survived = size
    return survived


def _usual_feed(plan: Plan) -> float:
    """Return the plan or the usual feed; or else what the law feeds before an upset."""
    if (feed := usual_feed(plan.reactor)) is not None:
        return feed
    curves = run_case(_believed(plan, Upset("calm", "")), 1).curves
    start, end = (
        round(day / plan.settings.days * (CURVE_POINTS - 1))
        for day in (plan.onset - plan.window, plan.onset)
    )
    return float(curves["feed"][start:end].mean()) if curves else 0.0


def most_feed(plan: Plan, feed: float) -> float | None:
    """Return the greatest feed at which the believed plant has a steady state that is not sour."""
    sour = plan.sour_limits(plan.model.values)

    def is_borne(tried: float) -> bool:
        plant = at_rest(plan.reactor, plan.model, tried)
        return plant is not None and not sour.is_sour(plant.measure())

    if not (feed and plan.model.plant().has_steady_states()):
        return None
    low, high = 0.0, feed
    while is_borne(high):
        if high >= feed * 2**_DOUBLINGS:
            return None
        low, high = high, 2 * high
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (middle, high) if is_borne(middle) else (low, middle)
    return low


class Searching:
    """The searches under way."""

    def __init__(self, plan: Plan, feed: float, names: list[str], sizes: Iterator[float]) -> None:
        self._plan, self._feed, self._names, self._sizes = plan, feed, names, sizes

    def finish(self, progress: Callable[[float], None] = lambda done: None) -> Margins:
        """Wait for them. `progress` is told the fraction done."""
        found = []
        for name in self._names:
            found.append(Margin(name, law=next(self._sizes), constant=next(self._sizes)))
            progress(len(found) / len(self._names))
        return Margins(self._plan, found, self._feed, most_feed(self._plan, self._feed))


@contextmanager
def searching(plan: Plan, jobs: int) -> Iterator[Searching]:
    """Start the searches, as `working` does."""
    names, feed = sized_upsets(plan.reactor, plan.settings), _usual_feed(plan)
    searches = [_Search(name, each) for name in names for each in (None, feed)]
    with working(_largest, plan, searches, jobs) as sizes:
        yield Searching(plan, feed, names, sizes)
